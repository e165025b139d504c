//! What an instance's record refers to, and what is kept beside it.

use chrono::Utc;
use ipnet::IpNet;
use wellhouse_model::instance::{Expiry, GrowthPolicy, Instance, InstanceSpec, Maintenance, SecurityGroup};
use wellhouse_model::template::Template;
use wellhouse_model::{Error, InstanceId, Result, Time, Topic};
use wellhouse_store::{Document, Owned, Stored, Transaction, keys};

use crate::Control;

impl Control {
    /// The source of `instance`, or one of its replicas. They change together, so one that is missing was read too early.
    pub async fn related_instance(&self, instance: &Instance, id: InstanceId) -> Result<Stored<Instance>> {
        let found = self.store.get(Instance::at(instance.project, id)).await?;
        found.ok_or_else(|| Error::unavailable(format!("The instance {id} has just been deleted.")))
    }

    pub async fn allowed_cidrs(&self, spec: &InstanceSpec) -> Result<Vec<IpNet>> {
        let group = match &spec.security_group {
            Some(name) => self.store.get(keys::security_group(name)).await?,
            None => None,
        };
        let cidrs = group.map_or_else(SecurityGroup::default_cidrs, |group| group.into_inner().cidrs);
        Ok([cidrs, spec.allowed_cidrs.clone()].concat())
    }

    /// Keeps the instance's [`Expiry`] in step with `due`.
    pub async fn set_expiry(
        &self,
        transaction: &mut Transaction,
        instance: &Instance,
        due: Option<Time>,
    ) -> Result<()> {
        let (project, instance) = (instance.project, instance.id);
        match (self.store.get(keys::expiry(project, instance)).await?, due) {
            (Some(mut expiry), Some(due)) => {
                expiry.due = due;
                transaction.save(&expiry)
            }
            (Some(expiry), None) => transaction.delete(&expiry),
            (None, Some(due)) => transaction.insert(Expiry { project, instance, due }),
            (None, None) => Ok(()),
        }
    }

    /// Has the scheduler look at the maintenance window of an instance that upgrades itself.
    pub async fn book_maintenance(&self, transaction: &mut Transaction, instance: &Instance) -> Result<()> {
        if !instance.notes.upgrades_itself {
            return Ok(());
        }
        let booking = Maintenance { project: instance.project, instance: instance.id, due: Utc::now() };
        let mut stored = self.store.get(booking.key()).await?.unwrap_or_else(|| Stored::new(booking.clone()));
        *stored = booking;
        transaction.save(&stored)
    }

    /// Deletes the instance's record, and those that would have the scheduler act on it. Returns its growth policy.
    pub async fn delete_record(
        &self,
        transaction: &mut Transaction,
        instance: &Stored<Instance>,
    ) -> Result<Option<GrowthPolicy>> {
        let (expiry, policy) = self
            .store
            .get_both(keys::expiry(instance.project, instance.id), keys::growth_policy(instance.id))
            .await?;
        policy.iter().try_for_each(|policy| transaction.delete(policy))?;
        expiry.iter().try_for_each(|expiry| transaction.delete(expiry))?;
        transaction.delete(instance).map(|()| policy.map(Stored::into_inner))
    }

    /// Deletes the records that stay for as long as an instance can be brought back.
    pub async fn delete_belongings(
        &self,
        transaction: &mut Transaction,
        Instance { project, id, .. }: &Instance,
    ) -> Result<()> {
        let (script, upgrades) =
            self.store.get_both(keys::branch_script(*project, *id), keys::upgrades(*project, *id)).await?;
        upgrades.iter().try_for_each(|upgrades| transaction.delete(upgrades))?;
        script.iter().try_for_each(|script| transaction.delete(script))
    }

    /// Rewrites the template that an instance is being given, so that of this and its deletion only one commits.
    pub async fn hold_template(&self, transaction: &mut Transaction, instance: &Instance) -> Result<()> {
        let Some((id, _)) = instance.wanted_spec().configuration.template else { return Ok(()) };
        let gone =
            || Error::not_found(format!("There is no parameter template '{id}'.")).about(Topic::Template);
        transaction.save(&self.store.get(Template::at(instance.project, id)).await?.ok_or_else(gone)?)
    }
}
