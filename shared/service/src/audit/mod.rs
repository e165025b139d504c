//! Compares the records with each other, with the hosts and with the bucket. It changes nothing.
//!
//! Nothing can be read at one moment, and work goes on meanwhile. So what a job is working on is excused, and
//! a difference counts only if later looks find the very same.

mod bucket;
mod engines;
mod hosts;
mod records;

use std::collections::BTreeSet;
use std::time::Duration;

use wellhouse_model::Result;

use self::records::Records;
use crate::Service;

const FURTHER_LOOKS: usize = 2;
const BETWEEN_LOOKS: Duration = Duration::from_secs(2);

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Finding {
    pub subject: String,
    pub problem: String,
}

#[derive(Default)]
struct Findings(BTreeSet<Finding>);

impl Findings {
    fn add(&mut self, kind: &str, id: impl std::fmt::Display, problem: impl Into<String>) {
        self.0.insert(Finding { subject: format!("{kind} {id}"), problem: problem.into() });
    }
}

impl Service {
    pub async fn audit(&self) -> Result<BTreeSet<Finding>> {
        let mut lasting = self.look().await?;
        for _ in 0..FURTHER_LOOKS {
            if !lasting.is_empty() {
                tokio::time::sleep(BETWEEN_LOOKS).await;
                lasting = &lasting & &self.look().await?;
            }
        }
        Ok(lasting)
    }

    async fn look(&self) -> Result<BTreeSet<Finding>> {
        let (records, mut findings) = (Records::read(self).await?, Findings::default());
        records.check_quotas(&mut findings);
        records.check_allocations(&mut findings);
        records.check_jobs(&mut findings);
        records.check_expiries(&mut findings);
        hosts::check(self, &records, &mut findings).await?;
        engines::check(self, &records, &mut findings).await?;
        bucket::check(self, &records, &mut findings).await?;
        for instance in records
            .instances
            .iter()
            .map(|stored| &**stored)
            .chain(records.recycled.iter().map(|stored| &stored.instance))
            .collect::<Vec<_>>()
        {
            if let Err(error) = self.kept_root_login(instance).await {
                findings.add(
                    "instance",
                    instance.id,
                    format!("root's kept password cannot be opened: {}", error.message),
                );
            }
        }
        Ok(findings.0)
    }
}
