//! The two commands that empty a host. Progress goes to standard error, and a row for each resident to standard output.

use std::time::Duration;

use anyhow::{bail, ensure};
use chrono::Utc;
use wellhouse_client::say;
use wellhouse_client::table::{self, Row, row};
use wellhouse_model::{HostId, JobId};
use wellhouse_service::{Concessions, JobSummary, Resident, Service, Transfer};

const LOOK_EVERY: Duration = Duration::from_millis(200);
/// A pair takes two. More can only be other people's.
const MOST_JOBS: usize = 10;

#[derive(clap::Args)]
pub(super) struct Vacate {
    id: HostId,
    /// Only say what would go where, and whose address would change
    #[arg(long)]
    plan: bool,
    /// Also take the instances whose address would change
    #[arg(long)]
    change_addresses: bool,
}

/// One resident's line in the report.
struct Line {
    resident: Resident,
    name: String,
    transfer: Option<Transfer>,
    problem: Option<String>,
}

impl Line {
    fn new((resident, name): (Resident, String), outcome: wellhouse_model::Result<Option<Transfer>>) -> Self {
        let problem = outcome.as_ref().err().map(|error| error.message.clone());
        Self { resident, name, transfer: outcome.unwrap_or_default(), problem }
    }

    fn row(&self) -> Row {
        let transfer = self.transfer.as_ref();
        row![
            "kind" => self.resident.kind(),
            "id" => self.resident.id(),
            "name" => self.name,
            "to" => transfer.map(|transfer| transfer.to),
            "changes_address" => transfer.map(|transfer| transfer.changes_address),
            "restored_to" => transfer.and_then(|transfer| transfer.restored_to),
            "problem" => self.problem,
        ]
    }
}

impl Vacate {
    pub(super) async fn evacuate(self, service: &Service, losses: bool, is_json: bool) -> anyhow::Result<()> {
        if !self.plan {
            service.set_draining(self.id, true).await?;
        }
        let (mut fleet, mut lines) = (service.fleet().await?, Vec::new());
        for resident in service.residents(self.id).await? {
            let planned = service.plan_evacuation(self.id, resident.0, &mut fleet).await;
            lines.push(Line::new(resident, planned));
        }
        if self.plan {
            return report(&lines, is_json);
        }
        for line in lines
            .iter()
            .filter(|line| line.transfer.as_ref().is_some_and(|transfer| transfer.changes_address))
        {
            let outcome = if self.change_addresses {
                "gets a new address"
            } else {
                "stays, since its address would change"
            };
            say(format!("'{}' {outcome}.", line.name));
        }
        let (count, allowed) = (lines.len(), Concessions { new_address: self.change_addresses, losses });
        for (number, line) in lines.iter_mut().enumerate() {
            let label = format!("[{}/{count}] '{}'", number + 1, line.name);
            line.problem =
                self.move_off(service, line, allowed, &label).await.err().map(|error| error.to_string());
            say(format!("{label}: {}", line.problem.as_deref().unwrap_or("moved")));
        }
        self.await_clean_ups(service).await?;
        report(&lines, is_json)
    }

    pub(super) async fn rebuild(self, service: &Service, is_json: bool) -> anyhow::Result<()> {
        service.require_lost(self.id).await?;
        if !self.plan {
            service.set_draining(self.id, true).await?;
        }
        let (mut fleet, mut lines) = (service.fleet().await?, Vec::new());
        for resident in service.residents(self.id).await? {
            let outcome = match self.plan {
                true => service.plan_rebuild(self.id, resident.0, &mut fleet).await,
                false => service.rebuild(self.id, resident.0, self.change_addresses).await,
            };
            lines.push(Line::new(resident, outcome.map(Some)));
        }
        for line in &mut lines {
            let Some(job) = line.transfer.as_ref().and_then(|transfer| transfer.job) else { continue };
            if let Err(error) = follow(service, job, &format!("'{}'", line.name)).await {
                (line.transfer, line.problem) = (None, Some(error.to_string()));
            }
        }
        report(&lines, is_json)
    }

    async fn move_off(
        &self,
        service: &Service,
        line: &mut Line,
        allowed: Concessions,
        label: &str,
    ) -> anyhow::Result<()> {
        for _ in 0..MOST_JOBS {
            let Some(job) = service.evacuate(self.id, line.resident, allowed).await? else {
                return Ok(());
            };
            let to = follow(service, job, label).await?.host;
            line.transfer.iter_mut().for_each(|transfer| transfer.to = to);
        }
        bail!("Other changes keep it busy.")
    }

    /// So that the host can be switched off with no copy of anyone's data on it. One that has had a setback is left.
    async fn await_clean_ups(&self, service: &Service) -> anyhow::Result<()> {
        for job in
            service.open_jobs().await?.iter().filter(|job| job.host == self.id && job.class.is_cleanup())
        {
            let is_running =
                |job: JobSummary| job.end.is_none() && job.failed_attempts == 0 && Utc::now() < job.deadline;
            while is_running(service.job_summary(job.id).await?) {
                tokio::time::sleep(LOOK_EVERY).await;
            }
        }
        Ok(())
    }
}

async fn follow(service: &Service, id: JobId, label: &str) -> anyhow::Result<JobSummary> {
    let mut told = String::new();
    loop {
        let job = service.job_summary(id).await?;
        match job.end {
            Some(end) if end.succeeded => return Ok(job),
            Some(_) => bail!("{}", job.problem.as_deref().unwrap_or_default()),
            None => {
                ensure!(Utc::now() < job.deadline && !job.class.is_cleanup(), "It waits for the job {id}.")
            }
        }
        let step = job.particulars.step.unwrap_or(&job.purpose);
        if step != told {
            say(format!("{label}: {step}"));
            told = step.to_owned();
        }
        tokio::time::sleep(LOOK_EVERY).await;
    }
}

fn report(lines: &[Line], is_json: bool) -> anyhow::Result<()> {
    table::print(lines.iter().map(Line::row).collect(), is_json)?;
    let left = lines.iter().filter(|line| line.problem.is_some()).count();
    ensure!(left == 0, "{left} of {} cannot leave the host.", lines.len());
    Ok(())
}
