//! Moves a volume that nobody has, with its snapshots, to another host.
//!
//! The job's scratch room on the destination becomes the volume's own. The clean-up that follows frees as much on
//! whichever host is left with a copy too many.

use async_trait::async_trait;
use serde::{Deserialize, Serialize};
use wellhouse_control::Control;
use wellhouse_host_api::commands::Progress;
use wellhouse_host_api::storage::{ClearMoved, ImportVolume, OfferVolume};
use wellhouse_model::host::Host;
use wellhouse_model::job::Job;
use wellhouse_model::storage::{Life, Operation, Snapshot, Volume};
use wellhouse_model::{Error, InstanceId, JobId, RequestId, Result, SnapshotId, VolumeId};
use wellhouse_store::{Owned, Stored};

use crate::workflow::{Ending, JobClass, JobHeader, Particulars, Run, Step, Workflow};

/// `snapshots` are all of the volume's.
pub async fn start(
    control: &Control,
    request: RequestId,
    (mut volume, mut snapshots): (Stored<Volume>, Vec<Stored<Snapshot>>),
    to: &Host,
) -> Result<JobId> {
    let (mut transaction, header) =
        (control.store.transaction(), JobHeader::new(request, volume.project, to.id));
    (volume.life.running, volume.generation) = (Some((header.id, Operation::Move)), volume.generation + 1);
    transaction.save(&volume)?;
    for snapshot in &mut snapshots {
        snapshot.life.running = volume.life.running;
        transaction.save(snapshot)?;
    }
    let workflow = MoveVolume {
        snapshots: snapshots.iter().map(|snapshot| snapshot.id).collect(),
        zone: to.description.zone.clone(),
    };
    let mut job = header.job(control, volume.id, &workflow)?;
    let gigabytes = volume.size_gb + snapshots.iter().map(|snapshot| snapshot.size_gb).sum::<u64>();
    control.reserve_scratch(&mut transaction, &mut job, gigabytes).await?;
    control.require_open(&mut transaction, to.id).await?;
    control.commit_with(transaction, job).await
}

#[derive(Serialize, Deserialize)]
pub(crate) struct MoveVolume {
    snapshots: Vec<SnapshotId>,
    zone: String,
}

#[async_trait]
impl Workflow for MoveVolume {
    type Subject = VolumeId;

    fn purpose(&self) -> String {
        "move the volume".into()
    }

    fn class(&self) -> JobClass {
        JobClass::MovesData
    }

    async fn step(&self, run: &Run<'_, VolumeId>) -> Result<Step<Self>> {
        let (control, project) = (run.control, run.job.project);
        let is_own = |volume: &Stored<Volume>| volume.life.running == Some((run.job.id, Operation::Move));
        let volume = run
            .volume()
            .await?
            .filter(is_own)
            .ok_or_else(|| Error::wrong_state("The job has been given up."))?;
        // Its last export may not have been stopped yet.
        let Progress::Done(()) = run.converge().await? else { return Ok(Step::Wait) };
        let (signer, from) = (control.signer().await?, control.host(volume.host).await?);
        let secret =
            signer.replication_secret(InstanceId::named(&format!("volume:{}", run.id)), Some(run.job.id));
        let offer = OfferVolume { secret: secret.clone(), snapshots: self.snapshots.clone() };
        let manifest = control
            .host_client(from.id, run.job.request)
            .await?
            .offer_volume(project, run.id, &offer)
            .await?;
        let authority_pem = signer.trusted_pem.clone();
        let import = ImportVolume {
            manifest,
            host: from.id,
            endpoint: from.description.endpoint,
            authority_pem,
            secret,
        };
        Ok(Step::Done.after(run.host().await?.import_volume(project, run.id, &import).await?))
    }

    async fn conclude(&self, run: &Run<'_, VolumeId>, ending: &mut Ending) -> Result<()> {
        let Some(mut volume) = run.volume().await? else { return Ok(()) };
        let (stays_on, leaves) = match ending.problem {
            None => (run.job.host, volume.host),
            Some(_) => (volume.host, run.job.host),
        };
        let idle = |life: &Life| Life { running: None, ..life.clone() };
        for id in &self.snapshots {
            let end =
                |snapshot: &mut Snapshot| (snapshot.life, snapshot.host) = (idle(&snapshot.life), stays_on);
            run.amend(ending, Snapshot::at(volume.project, *id), end).await?;
        }
        if ending.problem.is_none() {
            volume.zone = self.zone.clone();
        }
        (volume.life, volume.host) = (idle(&volume.life), stays_on);
        let clear = ClearVolume(ClearMoved { up_to: volume.generation, snapshots: self.snapshots.clone() });
        ending.follow_up =
            Some(JobHeader::new(run.job.request, volume.project, leaves).job(run.control, run.id, &clear)?);
        ending.transaction.save(&volume)
    }

    fn particulars(&self, _: &Job, _: VolumeId) -> Particulars {
        Particulars { step: Some("copying the data to another host"), ..Particulars::default() }
    }
}

#[derive(Serialize, Deserialize)]
pub(crate) struct ClearVolume(ClearMoved);

#[async_trait]
impl Workflow for ClearVolume {
    type Subject = VolumeId;

    fn purpose(&self) -> String {
        "remove the copy that a move left over".into()
    }

    fn class(&self) -> JobClass {
        JobClass::Cleanup
    }

    async fn step(&self, run: &Run<'_, VolumeId>) -> Result<Step<Self>> {
        Ok(Step::Done.after(run.host().await?.clear_moved_volume(run.job.project, run.id, &self.0).await?))
    }

    async fn conclude(&self, _: &Run<'_, VolumeId>, _: &mut Ending) -> Result<()> {
        Ok(())
    }
}
