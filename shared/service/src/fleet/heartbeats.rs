//! Heartbeats, and their absence.
//!
//! A heartbeat carries only what changed, so the two sides must agree on what was said last. Whenever
//! that is in doubt (a silence, a restart, a number out of order) the host starts over with a full
//! report.

use std::time::Duration;

use aws_lc_rs::signature::{ECDSA_P256_SHA256_ASN1, UnparsedPublicKey};
use chrono::{TimeDelta, Utc};
use wellhouse_control::concurrently::for_each;
use wellhouse_host_api::reports::{Acknowledgement, Heartbeat, checksum};
use wellhouse_model::backup::FailingArchive;
use wellhouse_model::event::{Event, Subject};
use wellhouse_model::host::{Description, Host, HostContact, LastHeartbeat};
use wellhouse_model::instance::Observation;
use wellhouse_model::metrics::HostSample;
use wellhouse_model::{Error, ErrorKind, HostId, Result, Time};
use wellhouse_store::{Document, Key, Stored, keys, retry_contended};

use wellhouse_workflows::start_spare;

use crate::Service;
use wellhouse_model::instance::Instance;
use wellhouse_store::Owned;

/// A host is silent only after this many heartbeats in a row were missed.
const BEATS_PER_TIMEOUT: i32 = 4;
const CLOCK_SKEW: TimeDelta = TimeDelta::minutes(15);

impl Service {
    pub async fn heartbeat(&self, body: &[u8], signature: &[u8]) -> Result<Acknowledgement> {
        let beat: Heartbeat = serde_json::from_slice(body)
            .map_err(|error| Error::invalid(format!("The heartbeat could not be read: {error}.")))?;
        retry_contended(|| async {
            let (host, last_heartbeat) =
                self.store.get_both(keys::host(beat.host), keys::last_heartbeat(beat.host)).await?;
            self.record(signed_by(host, body, signature)?, last_heartbeat, &beat).await
        })
        .await
    }

    /// Checks the signature of a host's call that has a time in place of a sequence number.
    pub(crate) async fn authenticate(
        &self,
        (host, sent): (HostId, Time),
        body: &[u8],
        signature: &[u8],
    ) -> Result<()> {
        signed_by(self.store.get(keys::host(host)).await?, body, signature)?;
        if (Utc::now() - sent).abs() > CLOCK_SKEW {
            return Err(Error::new(
                ErrorKind::Unauthenticated,
                "The host's clock is more than 15 minutes off.",
            ));
        }
        Ok(())
    }

    /// Marks the instances of hosts that have stopped reporting. Returns how many hosts are silent.
    pub async fn notice_silent_hosts(&self) -> Result<usize> {
        let mut last_heartbeats = self.store.all(keys::last_heartbeats()).await?;
        last_heartbeats.retain(|last_heartbeat| !self.control.is_fresh(last_heartbeat));
        let silent = last_heartbeats.len();
        last_heartbeats.retain(|last_heartbeat| last_heartbeat.contact != HostContact::Silent);
        for_each(last_heartbeats, |last_heartbeat| async move {
            match self.mark_silent(last_heartbeat).await {
                // A heartbeat has just arrived.
                Err(error) if error.kind == ErrorKind::Contended => Ok(()),
                outcome => outcome,
            }
        })
        .await?;
        Ok(silent)
    }

    async fn record(
        &self,
        host: Stored<Host>,
        last_heartbeat: Option<Stored<LastHeartbeat>>,
        beat: &Heartbeat,
    ) -> Result<Acknowledgement> {
        let (id, sequence) = (host.id, beat.sequence);
        let first = || {
            Stored::new(LastHeartbeat {
                host: id,
                sequence: 0,
                heard: Utc::now(),
                contact: HostContact::Silent,
            })
        };
        let mut last_heartbeat = last_heartbeat.unwrap_or_else(first);
        if sequence <= last_heartbeat.sequence
            || (last_heartbeat.contact != HostContact::Reporting && beat.description.is_none())
        {
            return Ok(Acknowledgement::StartOver { sequence: last_heartbeat.sequence });
        }
        for_each(beat.nodes.clone(), |node| async move {
            self.observe(Instance::at(node.project, node.instance), (id, sequence), node.observation).await?;
            self.review_growth(node.instance).await
        })
        .await?;
        for_each(beat.samples.clone(), |sample| async move {
            match self.store.save(&mut Stored::new(HostSample(id, sample))).await {
                // It came with an earlier heartbeat, whose answer was lost.
                Err(error) if error.kind == ErrorKind::Contended => Ok(()),
                outcome => outcome,
            }
        })
        .await?;
        if let Some(description) = &beat.description {
            self.describe(host, description).await?;
            start_spare::evict(&self.control, id, |held| held.evict_spares(description, None)).await?;
            self.mark_unreported(beat).await?;
        }
        if last_heartbeat.contact != HostContact::Reporting && last_heartbeat.sequence > 0 {
            self.store
                .record(Event::notice("host.back", "The host reports again.").about(host_subject(id)))
                .await?;
        }
        *last_heartbeat =
            LastHeartbeat { host: id, sequence, heard: Utc::now(), contact: HostContact::Reporting };
        self.store.save(&mut last_heartbeat).await?;
        if beat.description.is_some() {
            self.resume_jobs_on(id, &beat.nodes).await?;
        }
        let next_within = (self.settings.host_timeout() / BEATS_PER_TIMEOUT).to_std();
        let sample_every = Duration::from_secs(self.settings.metric_interval.into());
        Ok(Acknowledgement::Accepted {
            next_within: next_within.unwrap_or(Duration::from_secs(1)),
            sample_every,
            authority: Some(checksum(&self.control.signer().await?.trusted_pem)),
        })
    }

    /// The events come first, so that a failure in between repeats them rather than loses them.
    async fn observe(
        &self,
        key: Key<Instance>,
        (host, sequence): (HostId, u64),
        seen: Observation,
    ) -> Result<()> {
        let is_there =
            |instance: &Stored<Instance>| instance.placement.as_ref().is_some_and(|at| at.host == host);
        let Some(instance) = self.store.get(key).await?.filter(is_there) else { return Ok(()) };
        for event in instance.news_in(&seen) {
            self.store.record(event).await?;
        }
        if seen.is_archive_failing && instance.observed.is_none_or(|before| !before.is_archive_failing) {
            let listed =
                FailingArchive { project: instance.project, instance: instance.id, since: Utc::now() };
            self.store.replace(&listed).await?;
        }
        self.store.observe(instance.key(), host, sequence, seen).await
    }

    async fn describe(&self, mut host: Stored<Host>, description: &Description) -> Result<()> {
        if host.description == *description {
            return Ok(());
        }
        self.check_description(host.id, description).await?;
        let mut transaction = self.store.transaction();
        self.keep_defaults(&mut transaction, Some(description)).await?;
        if !host.description.pools().eq(description.pools())
            && let Some(mut allocations) = self.store.get(keys::allocations(host.id)).await?
        {
            allocations.avoided = self.held_elsewhere(host.id, description).await?;
            transaction.save(&allocations)?;
        }
        host.description = description.clone();
        transaction.save(&host)?;
        self.store.commit(transaction).await
    }

    /// An instance that a full report leaves out has no server on the host.
    async fn mark_unreported(&self, beat: &Heartbeat) -> Result<()> {
        let mut missing = self.store.all(keys::instances_on(beat.host)).await?;
        missing.retain(|instance| beat.nodes.iter().all(|node| node.instance != instance.id));
        for_each(missing, |instance| {
            // For one that a job is working on, generation 0 leaves the last word to the job.
            let generation = if instance.activity.is_some() { 0 } else { instance.generation };
            let nothing = Observation::stopped(generation);
            self.observe(instance.key(), (beat.host, beat.sequence), nothing)
        })
        .await
    }

    /// The last heartbeat changes first, so that whatever happens next, the host's return is a full report.
    async fn mark_silent(&self, mut last_heartbeat: Stored<LastHeartbeat>) -> Result<()> {
        let (host, sequence) = (last_heartbeat.host, last_heartbeat.sequence);
        last_heartbeat.contact = HostContact::FallingSilent;
        self.store.save(&mut last_heartbeat).await?;
        tracing::warn!(%host, last_heard = %last_heartbeat.heard, "a host has fallen silent");
        let instances = self.store.all(keys::instances_on(host)).await?;
        for_each(instances, |instance| async move {
            if !instance.host_silent {
                let message = "Its host has stopped reporting. The server may still be serving.";
                self.store.record(Event::warning("host.silent", message).about(&*instance)).await?;
            }
            self.store.mark_host_silent(instance.key(), host, sequence).await
        })
        .await?;
        last_heartbeat.contact = HostContact::Silent;
        let mut transaction = self.store.transaction();
        transaction.save(&last_heartbeat)?;
        transaction.record(
            Event::warning("host.silent", "The host has stopped reporting.").about(host_subject(host)),
        )?;
        self.store.commit(transaction).await
    }
}

fn host_subject(host: HostId) -> Subject {
    Subject::new(None, "host", host, None)
}

pub(super) fn is_signed(public_key: &[u8], body: &[u8], signature: &[u8]) -> bool {
    UnparsedPublicKey::new(&ECDSA_P256_SHA256_ASN1, public_key).verify(body, signature).is_ok()
}

fn signed_by(host: Option<Stored<Host>>, body: &[u8], signature: &[u8]) -> Result<Stored<Host>> {
    host.filter(|host| is_signed(&host.public_key, body, signature))
        .ok_or_else(|| Error::new(ErrorKind::Unauthenticated, "No host of this deployment signed that."))
}
