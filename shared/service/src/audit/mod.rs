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
use wellhouse_model::webhook::Webhook;
use wellhouse_store::{Owned, keys};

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
        for (id, doubt) in
            records.instances.iter().filter_map(|instance| Some((instance.id, instance.doubt.as_ref()?)))
        {
            findings.add("instance", id, format!("{} See `wellhouse admin recovery`.", doubt.explanation()));
        }
        if self.store.get(keys::authority()).await?.is_some_and(|authority| authority.is_spreading) {
            findings.add(
                "certificate",
                "authority",
                "Its last change has not reached every server. Run that command again.",
            );
        }
        for webhook in self.store.list(Webhook::everywhere()).await? {
            if let Err(error) = self.control.keys.open(&Webhook::seal_context(webhook.id), &webhook.url).await
            {
                findings.add("webhook", webhook.id, format!("Its URL cannot be opened: {}", error.message));
            }
        }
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
