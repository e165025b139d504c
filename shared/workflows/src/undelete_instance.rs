//! Brings an instance back from the recycle bin. Its host finds the data there by itself, and a standby is built anew.

use async_trait::async_trait;
use serde::{Deserialize, Serialize};
use wellhouse_control::Control;
use wellhouse_host_api::commands::Progress;
use wellhouse_model::host::Reservation;
use wellhouse_model::instance::{Change, Instance, Recycled};
use wellhouse_model::{InstanceId, JobId, RequestId, Result};
use wellhouse_store::{Stored, Transaction};

use crate::instance_change;
use crate::workflow::{Ending, JobClass, JobHeader, Run, Step, Workflow};

/// `transaction` has claimed the quota for `instance`, which is to take the place of `recycled`.
pub async fn start(
    control: &Control,
    (request, mut transaction): (RequestId, Transaction),
    recycled: &Stored<Recycled>,
    instance: Instance,
) -> Result<JobId> {
    transaction.delete(recycled)?;
    recycled.growth.into_iter().try_for_each(|policy| transaction.insert(policy))?;
    for (host, share) in instance.reservations() {
        control.exchange_reservation(&mut transaction, host, &Reservation::default(), &share).await?;
    }
    control.set_expiry(&mut transaction, &instance, instance.expires).await?;
    control.book_maintenance(&mut transaction, &instance).await?;
    control.hold_template(&mut transaction, &instance).await?;
    control.make_due(&mut transaction, (instance.project, instance.id), instance.spec.backup_policy).await?;
    let (header, change) = (
        JobHeader::new(request, instance.project, recycled.host),
        Change::Restore(instance.spec.clone().into()),
    );
    let job = instance_change::begin(
        control,
        (&mut transaction, header),
        &mut Stored::new(instance),
        change,
        UndeleteInstance,
    )?;
    control.commit_with(transaction, job).await
}

#[derive(Serialize, Deserialize)]
pub(crate) struct UndeleteInstance;

#[async_trait]
impl Workflow for UndeleteInstance {
    type Subject = InstanceId;

    fn purpose(&self) -> String {
        "bring the instance back".into()
    }

    fn class(&self) -> JobClass {
        JobClass::Quick
    }

    async fn step(&self, run: &Run<'_, InstanceId>) -> Result<Step<Self>> {
        let Progress::Done(()) = run.converge().await? else { return Ok(Step::Wait) };
        run.publish_name(&*run.instance().await?).await.map(|_| Step::Done)
    }

    async fn conclude(&self, run: &Run<'_, InstanceId>, ending: &mut Ending) -> Result<()> {
        instance_change::end_or_revert(run, ending, Instance::abandon_until_served).await
    }
}
