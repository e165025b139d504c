use std::collections::BTreeSet;

use chrono::Utc;
use serde::Serialize;
use wellhouse_model::identity::Caller;
use wellhouse_model::receipt::ClientToken;
use wellhouse_model::storage::{LabelChanges, Labels, Life, Operation, Snapshot, Usage, Volume};
use wellhouse_model::{Error, Result, SnapshotId, VolumeId};
use wellhouse_store::retry_contended;
use wellhouse_workflows::{JobHeader, delete_snapshot, take_snapshot};

use super::{Scope, begin_copying};
use crate::Service;
use crate::receipts::Creation;

/// Its serialised form is what a receipt fingerprints, so a new field must be left out when unset.
#[derive(Debug, Serialize)]
pub struct NewSnapshot {
    pub labels: Labels,
    pub volume: VolumeId,
    /// Take it even while the volume is in use.
    pub force: bool,
}

impl Service {
    pub async fn snapshot(&self, caller: &Caller, id: &str) -> Result<Snapshot> {
        Ok(self.owned::<Snapshot>(caller, id).await?.into_inner())
    }

    pub async fn snapshots(&self, caller: &Caller, scope: Scope) -> Result<Vec<Snapshot>> {
        self.list(caller, scope).await
    }

    pub async fn create_snapshot(
        &self,
        caller: &Caller,
        request: &NewSnapshot,
        token: Option<&ClientToken>,
    ) -> Result<Snapshot> {
        let id = SnapshotId::random();
        self.create_once((caller.project, id), token, request, || self.plan_snapshot(caller, request, id))
            .await
    }

    pub async fn label_snapshot(
        &self,
        caller: &Caller,
        id: &str,
        changes: &LabelChanges,
    ) -> Result<Snapshot> {
        retry_contended(|| async {
            let mut snapshot = self.owned::<Snapshot>(caller, id).await?;
            snapshot.labels.change(changes)?;
            self.store.save(&mut snapshot).await.map(|()| snapshot.into_inner())
        })
        .await
    }

    /// `force` is an admin's, and does not wait for a silent host.
    pub async fn delete_snapshot(&self, caller: &Caller, id: &str, force: bool) -> Result<()> {
        if force {
            caller.require_operator()?;
        }
        retry_contended(|| async {
            let snapshot = self.owned::<Snapshot>(caller, id).await?;
            if snapshot.life.deleting().is_some() {
                return Ok(());
            }
            snapshot.require_deletable()?;
            delete_snapshot::start(&self.control, caller.request, snapshot, force).await.map(drop)
        })
        .await
    }

    async fn plan_snapshot(
        &self,
        caller: &Caller,
        request: &NewSnapshot,
        id: SnapshotId,
    ) -> Result<Creation<Snapshot>> {
        let mut volume = self.source::<Volume>(caller, request.volume).await?;
        volume.require_usable()?;
        if !matches!(volume.usage, Usage::Free) && !request.force {
            return Err(Error::invalid(format!(
                "The volume {} is in use. A snapshot of it needs 'force'.",
                volume.id
            )));
        }
        let (mut transaction, header) =
            (self.store.transaction(), JobHeader::new(caller.request, volume.project, volume.host));
        begin_copying(&mut volume.copying, header.id)?;
        volume.snapshots += 1;
        transaction.save(&volume)?;
        let snapshot = Snapshot {
            id,
            project: volume.project,
            labels: request.labels.clone(),
            created: Utc::now(),
            size_gb: volume.size_gb,
            volume: volume.id,
            host: volume.host,
            life: Life::running(header.id, Operation::Create),
            copying: BTreeSet::new(),
        };
        self.control.account_for(&mut transaction, (volume.project, volume.host), &(), &snapshot).await?;
        let job = take_snapshot::job(&self.control, header, id)?;
        Ok(Creation { resource: snapshot, job: Some(job), transaction })
    }
}
