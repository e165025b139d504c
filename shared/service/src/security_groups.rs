use ipnet::IpNet;
use wellhouse_model::identity::check_name;
use wellhouse_model::instance::{Instance, SecurityGroup, Shape};
use wellhouse_model::{Error, RequestId, Result};
use wellhouse_store::{Document, Owned, keys, retry_contended};

use crate::Service;
use crate::concurrently::for_each;

const MOST_CIDRS: usize = 100;

impl Service {
    pub async fn security_groups(&self) -> Result<Vec<SecurityGroup>> {
        self.store.list(keys::security_groups()).await
    }

    pub async fn set_security_group(&self, group: SecurityGroup) -> Result<()> {
        check_name("security group", &group.name)?;
        if group.cidrs.len() > MOST_CIDRS {
            return Err(Error::invalid(format!("A security group can have {MOST_CIDRS} networks at most.")));
        }
        self.store.replace(&group).await?;
        self.resend_group(&group.name).await
    }

    /// Its instances get the default group.
    pub async fn delete_security_group(&self, name: &str) -> Result<()> {
        let exists = self.security_groups().await?.iter().any(|group| group.name == name);
        if exists {
            self.store.discard(keys::security_group(name)).await?;
        }
        // Even if it is gone: an earlier delete may have stopped halfway.
        self.resend_group(name).await?;
        exists.then_some(()).ok_or_else(|| Error::not_found(format!("There is no security group '{name}'.")))
    }

    pub(crate) async fn allowed_cidrs(&self, shape: &Shape) -> Result<Vec<IpNet>> {
        let group = match &shape.security_group {
            Some(name) => self.store.get(keys::security_group(name)).await?,
            None => None,
        };
        let cidrs = group.map_or_else(SecurityGroup::default_cidrs, |group| group.into_inner().cidrs);
        Ok([cidrs, shape.allowed_cidrs.clone()].concat())
    }

    async fn resend_group(&self, name: &str) -> Result<()> {
        let mut members = self.store.all(Instance::everywhere()).await?;
        members.retain(|instance| instance.wanted_shape().security_group.as_deref() == Some(name));
        let request = RequestId::random();
        for_each(members, |listed| async move {
            retry_contended(|| async {
                let Some(mut instance) = self.store.get(listed.key()).await? else { return Ok(()) };
                let mut transaction = self.store.transaction();
                self.resend(&mut transaction, request, &mut instance)?;
                self.commit(transaction).await
            })
            .await
        })
        .await
    }
}
