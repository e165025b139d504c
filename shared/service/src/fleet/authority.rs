//! Replaces the certificate authority in three steps. Between two of them every host, server and function trusts both
//! authorities, so nothing stops. A step counts as done only once it has reached them all.

use std::time::{Duration, Instant};

use tokio::time::sleep;
use wellhouse_control::concurrently::for_each;
use wellhouse_control::{AUTHORITY_KEPT_FOR, AUTHORITY_SEAL_CONTEXT};
use wellhouse_model::authority::{Authority, Replacement};
use wellhouse_model::instance::Instance;
use wellhouse_model::{Error, HostId, JobId, RequestId, Result};
use wellhouse_store::{Document, Owned, keys, retry_contended};
use wellhouse_workflows::converge_instance;

use crate::Service;

const LOOK_EVERY: Duration = Duration::from_millis(250);

#[derive(Clone, Copy, PartialEq)]
pub enum AuthorityStep {
    /// A new authority is trusted beside the old one.
    Prepare,
    /// It signs all certificates.
    Activate,
    /// The old one is trusted no longer.
    Retire,
}

impl AuthorityStep {
    pub fn name(self) -> &'static str {
        match self {
            Self::Prepare => "prepare",
            Self::Activate => "activate",
            Self::Retire => "retire",
        }
    }

    /// The one that is to be run next, or again.
    pub fn due_for(authority: &Authority) -> Self {
        match (&authority.replacement, authority.is_spreading) {
            (None, false) | (Some(Replacement::Prepared { .. }), true) => Self::Prepare,
            (Some(Replacement::Prepared { .. }), false) | (Some(Replacement::Activated { .. }), true) => {
                Self::Activate
            }
            (Some(Replacement::Activated { .. }), false) | (None, true) => Self::Retire,
        }
    }
}

impl Service {
    pub async fn authority(&self) -> Result<Authority> {
        Ok(retry_contended(|| self.control.stored_authority()).await?.into_inner())
    }

    /// If it fails on the way, the same step is taken again.
    pub async fn replace_authority(&self, step: AuthorityStep) -> Result<()> {
        self.fleet().await?.iter().try_for_each(|summary| summary.host.require_current_agent())?;
        let trusted_pem = retry_contended(|| self.record_step(step)).await?;
        // From then on, no function issues or sends the earlier certificates.
        sleep(AUTHORITY_KEPT_FOR + Duration::from_secs(1)).await;
        let hosts = self.store.list(keys::hosts()).await?;
        for_each(hosts, |host| self.await_trust(host.id, &trusted_pem)).await?;
        for project in self.projects().await? {
            for_each(self.store.list(Instance::of(project.id)).await?, |instance| self.reissue(instance))
                .await?;
        }
        retry_contended(|| async {
            let mut authority = self.control.stored_authority().await?;
            authority.is_spreading &= authority.trusted_pem() != trusted_pem;
            self.store.save(&mut authority).await
        })
        .await
    }

    /// Returns the certificates that are trusted from now on.
    async fn record_step(&self, step: AuthorityStep) -> Result<String> {
        let mut authority = self.control.stored_authority().await?;
        let due = AuthorityStep::due_for(&authority);
        if due != step {
            return Err(Error::wrong_state(format!(
                "The next step is `wellhouse admin authority {}`.",
                due.name()
            )));
        }
        if std::mem::replace(&mut authority.is_spreading, true) {
            return Ok(authority.trusted_pem());
        }
        authority.replacement = match authority.replacement.take() {
            None => {
                let (certificate_pem, key_pem) = self.control.new_authority(authority.number + 1).await?;
                Some(Replacement::Prepared { certificate_pem, key_pem })
            }
            Some(Replacement::Prepared { certificate_pem, key_pem }) => {
                let root_secret = self.control.root_secret(&authority).await?;
                authority.root_secret =
                    Some(self.control.keys.seal_lasting(AUTHORITY_SEAL_CONTEXT, &root_secret).await?);
                (authority.key_pem, authority.number) = (key_pem, authority.number + 1);
                Some(Replacement::Activated {
                    previous_pem: std::mem::replace(&mut authority.certificate_pem, certificate_pem),
                })
            }
            Some(Replacement::Activated { .. }) => None,
        };
        self.store.save(&mut authority).await.map(|()| authority.trusted_pem())
    }

    /// A host hears of the change with its next heartbeat.
    async fn await_trust(&self, host: HostId, trusted_pem: &str) -> Result<()> {
        let began = Instant::now();
        while began.elapsed().as_secs() < self.settings.host_timeout.into() {
            let inventory =
                async { self.control.host_client(host, RequestId::random()).await?.inventory().await };
            if inventory.await.is_ok_and(|inventory| inventory.authority_pem == trusted_pem) {
                return Ok(());
            }
            sleep(LOOK_EVERY).await;
        }
        Err(Error::unavailable(format!(
            "The host {host} has not taken the change. Start it or remove it, and run this again."
        )))
    }

    /// Each new generation comes with a new certificate.
    async fn reissue(&self, listed: Instance) -> Result<()> {
        let job = retry_contended(|| async {
            let Some(mut instance) = self.store.get(listed.key()).await? else { return Ok(None) };
            instance.require_trusted_record()?;
            let mut transaction = self.store.transaction();
            converge_instance::start(&self.control, &mut transaction, RequestId::random(), &mut instance)?;
            let job = transaction.jobs.first().map(|(job, _)| *job);
            self.control.commit(transaction).await.map(|()| job)
        });
        let Some(job) = job.await? else { return Ok(()) };
        let unfinished = |problem: String| {
            Error::unavailable(format!(
                "The instance {} has not taken the change. {problem} Run this again.",
                listed.id
            ))
        };
        self.await_success(job).await?.map_or(Ok(()), |problem| Err(unfinished(problem)))
    }

    /// Returns why it has not succeeded, if it has not.
    async fn await_success(&self, id: JobId) -> Result<Option<String>> {
        let began = Instant::now();
        loop {
            let job = self.control.stored_job(id).await?.into_inner();
            match job.end {
                Some(end) if end.succeeded => return Ok(None),
                None if began.elapsed().as_secs() < self.settings.job_deadline.into() => {
                    sleep(LOOK_EVERY).await
                }
                _ => return Ok(Some(job.problem.unwrap_or_default())),
            }
        }
    }
}
