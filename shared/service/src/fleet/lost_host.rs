//! Rebuilds the instances of a host that is gone for good, and answers that host if it returns after all.

use std::collections::BTreeMap;
use std::time::Duration;

use tokio::net::TcpStream;
use wellhouse_control::builds::filter_builds;
use wellhouse_control::move_placement::{MoveNeeds, place_move};
use wellhouse_host_api::commands::Recycle;
use wellhouse_host_api::reports::SupersededCall;
use wellhouse_model::backup::{RestorePoint, Source};
use wellhouse_model::identity::{Caller, Role};
use wellhouse_model::instance::{Destination, Instance};
use wellhouse_model::{Error, HostId, InstanceId, JobId, RequestId, Result, Time};
use wellhouse_store::{Owned, Stored, Transaction, keys, retry_contended};
use wellhouse_workflows::rebuild_instance;

use super::heartbeats::is_signed;
use super::residents::{Resident, Transfer, pencil_in};
use crate::{HostSummary, Service};

const TIME_TO_ANSWER: Duration = Duration::from_secs(1);

struct Rebuild {
    instance: Stored<Instance>,
    held: (Transaction, JobId, Option<Source>),
    destination: Destination,
    transfer: Transfer,
}

impl Service {
    pub async fn require_lost(&self, host: HostId) -> Result<()> {
        self.control.host(host).await?;
        self.notice_silent_hosts().await?;
        let reporting =
            || Error::wrong_state("The host is reporting. Evacuate it instead, which loses no row.");
        self.control.is_host_silent(host).await?.then_some(()).ok_or_else(reporting)
    }

    /// Changes nothing but `fleet`.
    pub async fn plan_rebuild(
        &self,
        host: HostId,
        resident: Resident,
        fleet: &mut [HostSummary],
    ) -> Result<Transfer> {
        let Rebuild { instance, transfer, .. } = self.prepare_rebuild(host, resident, fleet).await?;
        pencil_in(fleet, transfer.to, &instance.room()).map(|()| transfer)
    }

    pub async fn rebuild(
        &self,
        host: HostId,
        resident: Resident,
        may_change_address: bool,
    ) -> Result<Transfer> {
        retry_contended(|| async {
            let Rebuild { instance, held, destination, transfer } =
                self.prepare_rebuild(host, resident, &self.fleet().await?).await?;
            transfer.require_consent(may_change_address)?;
            let job =
                rebuild_instance::start(&self.control, RequestId::random(), instance, held, destination)
                    .await?;
            Ok(Transfer { job: Some(job), ..transfer })
        })
        .await
    }

    /// The host may have been removed. The call has no time, since its clock may be anywhere after a long time off.
    pub async fn answer_superseded_call(
        &self,
        body: &[u8],
        signature: &[u8],
    ) -> Result<BTreeMap<InstanceId, Recycle>> {
        let SupersededCall { host } = serde_json::from_slice(body)
            .map_err(|error| Error::invalid(format!("The call could not be read: {error}.")))?;
        let known = self.store.get(keys::superseded(host)).await?;
        let own = known.filter(|known| is_signed(&known.public_key, body, signature));
        let instances = own.into_iter().flat_map(|own| own.into_inner().instances);
        Ok(instances.map(|(id, (project, up_to))| (id, Recycle { project, up_to })).collect())
    }

    async fn prepare_rebuild(
        &self,
        host: HostId,
        resident: Resident,
        fleet: &[HostSummary],
    ) -> Result<Rebuild> {
        let Resident::Instance(project, id) = resident else {
            return Err(Error::wrong_state("A volume has no backups. Delete it with force."));
        };
        let instance =
            self.store.get(Instance::at(project, id)).await?.filter(|instance| instance.has_server_on(host));
        let instance = instance.ok_or_else(|| Error::wrong_state("It has left the host."))?;
        instance.require_idle()?;
        if instance.pair.is_some() {
            return Err(Error::wrong_state(
                "It is a pair, which replaces a lost server by itself if another host has room.",
            ));
        }
        if !instance.replicas.is_empty() {
            return Err(Error::wrong_state(
                "Its replicas have later rows than its backups. Eject it as their source, or detach them first.",
            ));
        }
        let caller = Caller { project, role: Role::Operator, request: RequestId::random() };
        let (mut transaction, job, mut fleet) = (self.store.transaction(), JobId::random(), fleet.to_vec());
        let (requirements, source, restored_to) = match instance.source {
            Some(source) => {
                let source = self.control.related_instance(&instance, source).await?;
                (self.control.requirements_of(&source, &fleet, caller.request).await?, None, None)
            }
            None => {
                let (time, point) = self.latest_point(&caller, id).await?;
                let target = (&instance.spec.datastore.engine, instance.spec.volume_gb);
                let source = self.hold_source_for(&mut transaction, &caller, &point, target, job).await?;
                // After an upgrade, the backup may be of the earlier series.
                filter_builds(&mut fleet, &source.engine, &source.requirements)?;
                (source.requirements.clone(), Some(source), Some(time))
            }
        };
        // A host whose agent alone is gone still has its servers.
        let connect = TcpStream::connect((instance.spec.address, instance.spec.port));
        let needs_new_addresses = matches!(tokio::time::timeout(TIME_TO_ANSWER, connect).await, Ok(Ok(_)));
        let beside = self.parents_host(&instance).await?;
        let destination = place_move(
            &instance,
            fleet,
            &MoveNeeds { target: &instance.spec, requirements, needs_new_addresses, beside },
        )?;
        let mut transfer = Transfer { restored_to, ..Transfer::of(&instance, &destination) };
        transfer.changes_address |= needs_new_addresses;
        Ok(Rebuild { instance, held: (transaction, job, source), destination, transfer })
    }

    async fn latest_point(&self, caller: &Caller, id: InstanceId) -> Result<(Time, RestorePoint)> {
        let (history, windows) =
            (self.history(caller.project, id).await?, self.restorable_times(caller, id).await?);
        let backups = history.backups.iter().filter_map(|backup| {
            Some((backup.restorable().ok()?.finished, RestorePoint::Backup(backup.id.to_string())))
        });
        let points = backups.chain(windows.into_iter().map(|(_, end)| (end, RestorePoint::Time(id, end))));
        points.max_by_key(|(time, _)| *time).ok_or_else(|| Error::wrong_state("It has no backup."))
    }
}
