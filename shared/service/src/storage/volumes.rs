use std::collections::BTreeSet;

use chrono::Utc;
use serde::Serialize;
use wellhouse_model::identity::Caller;
use wellhouse_model::receipt::ClientToken;
use wellhouse_model::storage::{LabelChanges, Labels, Life, Operation, Origin, Snapshot, Usage, Volume};
use wellhouse_model::{Error, HostId, JobId, Result, VolumeId};
use wellhouse_store::{Transaction, retry_contended};
use wellhouse_workflows::{JobHeader, create_volume, delete_volume, extend_volume};

use super::{Scope, begin_copying};
use crate::Service;
use crate::receipts::Creation;

/// Its serialised form is what a receipt fingerprints, so a new field must be left out when unset.
#[derive(Debug, Serialize)]
pub struct NewVolume {
    pub labels: Labels,
    /// A copy has its source's size, type and zone unless others are given.
    pub size_gb: Option<u64>,
    pub kind: Option<String>,
    pub zone: Option<String>,
    pub origin: Origin,
}

impl Service {
    pub async fn volume(&self, caller: &Caller, id: &str) -> Result<Volume> {
        Ok(self.owned::<Volume>(caller, id).await?.into_inner())
    }

    pub async fn volumes(&self, caller: &Caller, scope: Scope) -> Result<Vec<Volume>> {
        self.list(caller, scope).await
    }

    pub async fn silent_among(&self, hosts: BTreeSet<HostId>) -> Result<BTreeSet<HostId>> {
        let check = async |host| Ok::<_, Error>(self.control.is_host_silent(host).await?.then_some(host));
        Ok(futures::future::try_join_all(hosts.into_iter().map(check)).await?.into_iter().flatten().collect())
    }

    pub async fn create_volume(
        &self,
        caller: &Caller,
        request: &NewVolume,
        token: Option<&ClientToken>,
    ) -> Result<Volume> {
        let id = VolumeId::random();
        self.create_once((caller.project, id), token, request, || self.plan_volume(caller, request, id)).await
    }

    pub async fn label_volume(&self, caller: &Caller, id: &str, changes: &LabelChanges) -> Result<Volume> {
        retry_contended(|| async {
            let mut volume = self.owned::<Volume>(caller, id).await?;
            volume.labels.change(changes)?;
            self.store.save(&mut volume).await.map(|()| volume.into_inner())
        })
        .await
    }

    /// `force` is an admin's, and takes the volume from whoever has it.
    pub async fn delete_volume(&self, caller: &Caller, id: &str, force: bool) -> Result<()> {
        if force {
            caller.require_operator()?;
        }
        retry_contended(|| async {
            let volume = self.owned::<Volume>(caller, id).await?;
            if volume.life.deleting().is_some() {
                return Ok(());
            }
            volume.require_deletable(force)?;
            delete_volume::start(&self.control, caller.request, volume, force).await.map(drop)
        })
        .await
    }

    pub async fn extend_volume(&self, caller: &Caller, id: &str, size_gb: u64) -> Result<()> {
        retry_contended(|| async {
            let volume = self.owned::<Volume>(caller, id).await?;
            volume.require_usable()?;
            volume.require_unused()?;
            if size_gb <= volume.size_gb {
                let now = volume.size_gb;
                return Err(Error::invalid(format!(
                    "A volume can only grow: 'new_size' is {size_gb}, and it has {now} GB."
                )));
            }
            extend_volume::start(&self.control, caller.request, volume, size_gb).await.map(drop)
        })
        .await
    }

    async fn plan_volume(
        &self,
        caller: &Caller,
        request: &NewVolume,
        id: VolumeId,
    ) -> Result<Creation<Volume>> {
        let (mut transaction, job) = (self.store.transaction(), JobId::random());
        let source = self.hold_source(&mut transaction, caller, request.origin, job).await?;
        let least = source.as_ref().map(|source| source.size_gb);
        let size_gb = request
            .size_gb
            .or(least)
            .ok_or_else(|| Error::invalid("The field 'volume.size' is required."))?;
        if let Some(least) = least.filter(|least| size_gb < *least) {
            return Err(Error::invalid(format!(
                "Volume 'size' is {size_gb}, and its source has {least} GB."
            )));
        }
        let kind = match &request.kind {
            Some(reference) => {
                Some(self.volume_type(reference).await.map(|kind| (kind.id, kind.name().to_owned()))?)
            }
            None => source.as_ref().and_then(|source| source.kind.clone()),
        };
        let host = self
            .control
            .place_volume(size_gb, request.zone.as_deref(), source.as_ref().map(|source| source.host))
            .await?;
        let volume = Volume {
            id,
            project: caller.project,
            labels: request.labels.clone(),
            created: Utc::now(),
            size_gb,
            kind,
            origin: request.origin,
            host: host.id,
            zone: host.description.zone,
            life: Life::running(job, Operation::Create),
            generation: 1,
            bootable: source.is_some_and(|source| source.bootable),
            read_only: false,
            usage: Usage::Free,
            connection: None,
            snapshots: 0,
            copying: BTreeSet::new(),
        };
        let place = (caller.project, host.id);
        self.control.require_open(&mut transaction, host.id).await?;
        self.control.account_for(&mut transaction, place, &(), &volume).await?;
        let header = JobHeader { id: job, ..JobHeader::new(caller.request, caller.project, host.id) };
        let job = create_volume::job(&self.control, header, id)?;
        Ok(Creation { resource: volume, job: Some(job), transaction })
    }

    /// Keeps the source in place until `job` has ended. Returns its volume, at the size of the source.
    async fn hold_source(
        &self,
        transaction: &mut Transaction,
        caller: &Caller,
        origin: Origin,
        job: JobId,
    ) -> Result<Option<Volume>> {
        Ok(Some(match origin {
            Origin::Blank => return Ok(None),
            Origin::Volume(id) => {
                let mut volume = self.source::<Volume>(caller, id).await?;
                volume.require_usable()?;
                begin_copying(&mut volume.copying, job)?;
                transaction.save(&volume)?;
                volume.into_inner()
            }
            Origin::Snapshot(id) => {
                let mut snapshot = self.source::<Snapshot>(caller, id).await?;
                snapshot.require_usable()?;
                begin_copying(&mut snapshot.copying, job)?;
                transaction.save(&snapshot)?;
                Volume {
                    size_gb: snapshot.size_gb,
                    ..self.source::<Volume>(caller, snapshot.volume).await?.into_inner()
                }
            }
        }))
    }
}
