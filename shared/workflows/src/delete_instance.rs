//! Withdraws an instance's DNS name, and erases its servers. It succeeds even if their hosts are silent, so that the
//! quota can always be got back. Clean-ups then remove the servers when the hosts return.

use async_trait::async_trait;
use serde::{Deserialize, Serialize};
use wellhouse_control::{Control, Member};
use wellhouse_model::instance::{Change, Instance};
use wellhouse_model::job::{End, Job};
use wellhouse_model::quota::Amounts;
use wellhouse_model::{HostId, InstanceId, JobId, RequestId, Result};
use wellhouse_store::Stored;

use crate::instance_change;
use crate::remove_server::account_for_instance;
use crate::workflow::{Ending, JobClass, JobHeader, Particulars, Run, Step, Workflow};

pub async fn start(control: &Control, request: RequestId, mut instance: Stored<Instance>) -> Result<JobId> {
    let mut transaction = control.store.transaction();
    let job = if let Some(placement) = &instance.placement {
        instance.require_no_backup()?;
        let header = JobHeader::new(request, instance.project, placement.host);
        instance_change::begin(
            control,
            (&mut transaction, header),
            &mut instance,
            Change::Delete,
            DeleteInstance,
        )?
    } else {
        // There is no server, so the job is over as it begins.
        control
            .exchange_claim(&mut transaction, instance.project, instance.claim(), Amounts::default())
            .await?;
        control.delete_records(&mut transaction, &instance).await?;
        let job = JobHeader::new(request, instance.project, HostId::NONE).job(
            control,
            instance.id,
            &DeleteInstance,
        )?;
        Job { end: Some(End { at: job.created, succeeded: true, awaits_retry: false }), ..job }
    };
    control.commit_with(transaction, job).await
}

#[derive(Serialize, Deserialize)]
pub(crate) struct DeleteInstance;

#[async_trait]
impl Workflow for DeleteInstance {
    type Subject = InstanceId;

    fn purpose(&self) -> String {
        "delete the instance".into()
    }

    fn class(&self) -> JobClass {
        JobClass::Quick
    }

    async fn step(&self, run: &Run<'_, InstanceId>) -> Result<Step<Self>> {
        let instance = run.instance().await?;
        if let Some(name) = instance.placement.as_ref().and_then(|placement| placement.dns.as_ref()) {
            run.control.withdraw_name(name).await?;
        }
        let progress = run.node(&instance, Member::Main).await?.remove(u64::MAX).await?;
        let remove_standby = async { run.node(&instance, Member::Standby).await?.remove(u64::MAX).await };
        if instance.pair.is_some()
            && let Err(error) = remove_standby.await
        {
            tracing::info!(error = error.chain(), "the standby is left to a clean-up");
        }
        Ok(Step::Done.after(progress))
    }

    async fn conclude(&self, run: &Run<'_, InstanceId>, ending: &mut Ending) -> Result<()> {
        // Part of the data may be gone, so nothing tries to bring the server back.
        if ending.problem.is_some() {
            return instance_change::end(run, ending, Instance::abandon).await.map(drop);
        }
        let Some(instance) = run.find_instance().await? else { return Ok(()) };
        let (cleared, transaction) =
            ((!ending.is_without_host).then_some(run.job.host), &mut ending.transaction);
        account_for_instance(run.control, transaction, run.job.request, (&instance, None), cleared).await?;
        instance_change::notify_peers(run, transaction, &instance, None).await?;
        run.control.delete_records(transaction, &instance).await
    }

    fn particulars(&self, _: &Job, _: InstanceId) -> Particulars {
        Particulars { ends_without_host: true, ..Particulars::default() }
    }
}
