//! Keeps quotas and hosts' allocations in step with resources, inside the transaction that changes them.

use wellhouse_model::host::Reservation;
use wellhouse_model::job::Job;
use wellhouse_model::quota::{Amounts, Holding, Quota};
use wellhouse_model::{Error, HostId, ProjectId, Result};
use wellhouse_store::{Stored, Transaction, keys};

use crate::Control;

impl Control {
    /// Moves the quota and the host's allocations from what `before` holds to what `after` does. `()` stands for a resource that is not there.
    pub async fn account_for(
        &self,
        transaction: &mut Transaction,
        (project, host): (ProjectId, HostId),
        before: &(impl Holding + Sync),
        after: &(impl Holding + Sync),
    ) -> Result<()> {
        self.exchange_claim(transaction, project, before.claim(), after.claim()).await?;
        self.exchange_reservation(transaction, host, &before.reservation(), &after.reservation()).await
    }

    /// Reserves room for a second copy of some data. It is released when the job ends, or when the clean-up that follows it does.
    pub async fn reserve_scratch(
        &self,
        transaction: &mut Transaction,
        job: &mut Job,
        gigabytes: u64,
    ) -> Result<()> {
        job.scratch_gb = gigabytes;
        let reserved =
            self.exchange_reservation(transaction, job.host, &Reservation::default(), &job.scratch()).await;
        reserved.map_err(|error| {
            let message = format!("{} It needs {gigabytes} GB for a second copy of the data.", error.message);
            Error::new(error.kind, message).because(error)
        })
    }

    pub async fn exchange_claim(
        &self,
        transaction: &mut Transaction,
        project: ProjectId,
        before: Amounts,
        after: Amounts,
    ) -> Result<()> {
        if before == after {
            return Ok(());
        }
        let mut quota = self.stored_quota(project).await?;
        quota.exchange(before, after, self.settings.default_quota())?;
        transaction.save(&quota)
    }

    pub async fn exchange_reservation(
        &self,
        transaction: &mut Transaction,
        host: HostId,
        before: &Reservation,
        after: &Reservation,
    ) -> Result<()> {
        if before == after {
            return Ok(());
        }
        // A host that an operator has removed has no allocations left to keep.
        let (Some(host), Some(mut allocations)) =
            self.store.get_both(keys::host(host), keys::allocations(host)).await?
        else {
            return Ok(());
        };
        allocations.exchange(&host.description, before, after)?;
        transaction.save(&allocations)
    }

    /// A quota is made and removed with its project, so this also shows that the project exists.
    pub async fn stored_quota(&self, project: ProjectId) -> Result<Stored<Quota>> {
        let quota = self.store.get(keys::quota(project)).await?;
        quota.ok_or_else(|| Error::not_found(format!("There is no project '{project}'.")))
    }
}
