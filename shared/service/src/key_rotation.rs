use chrono::{TimeDelta, Utc};
use wellhouse_control::AUTHORITY_SEAL_CONTEXT;
use wellhouse_model::instance::{BranchScript, Instance, ManagedRoot};
use wellhouse_model::storage::Volume;
use wellhouse_model::webhook::Webhook;
use wellhouse_model::{Error, Result, Sealed};
use wellhouse_store::{Document, Owned, keys, retry_contended};

use crate::{Keyring, Service};

/// Longer than a receipt is kept, or a job with sealed contents runs. Those are not sealed again.
const OLD_KEYS_NEEDED_FOR: TimeDelta = TimeDelta::hours(25);

impl Service {
    /// The id of each key, and whether it is the current one.
    pub async fn key_ids(&self) -> Result<Vec<(String, bool)>> {
        let ring = self.control.keys.read().await?;
        Ok(ring.keys.keys().map(|id| (id.clone(), *id == ring.current)).collect())
    }

    /// Makes a new key current, and seals all lasting secrets under it.
    pub async fn rotate_key(&self) -> Result<()> {
        let mut ring = self.control.keys.read().await?;
        ring.rotate(Utc::now())?;
        self.control.keys.write(&ring).await?;
        self.seal_again(&ring).await
    }

    /// Removes all keys but the current one.
    pub async fn prune_keys(&self, without_waiting: bool) -> Result<()> {
        let mut ring = self.control.keys.read().await?;
        let needed_until = ring.rotated.map(|rotated| rotated + OLD_KEYS_NEEDED_FOR);
        if let Some(until) =
            needed_until.filter(|until| Utc::now() < *until && ring.keys.len() > 1 && !without_waiting)
        {
            let until = until.format("%Y-%m-%d %H:%M UTC");
            return Err(Error::wrong_state(format!("Recent requests may need the old key until {until}.")));
        }
        self.seal_again(&ring).await?;
        ring.keys.retain(|id, _| *id == ring.current);
        self.control.keys.write(&ring).await
    }

    async fn seal_again(&self, ring: &Keyring) -> Result<()> {
        let renew = |context: &str, sealed: &mut Sealed| {
            *sealed = ring.seal(context, &ring.open(context, sealed)?)?;
            Result::<()>::Ok(())
        };
        retry_contended(|| async {
            let Some(mut stored) = self.store.get(keys::authority()).await? else { return Ok(()) };
            stored.secrets_mut().try_for_each(|sealed| renew(AUTHORITY_SEAL_CONTEXT, sealed))?;
            self.store.save(&mut stored).await
        })
        .await?;
        for listed in self.store.all(Webhook::everywhere()).await? {
            retry_contended(|| async {
                let Some(mut webhook) = self.store.get(listed.key()).await? else { return Ok(()) };
                let context = Webhook::seal_context(webhook.id);
                renew(&context, &mut webhook.url).and_then(|()| renew(&context, &mut webhook.secret))?;
                self.store.save(&mut webhook).await
            })
            .await?;
        }
        for listed in self.users().await? {
            retry_contended(|| async {
                let user = self.store.get(keys::user(listed.id)).await?;
                let Some(mut user) = user.filter(|user| !user.access_keys.is_empty()) else { return Ok(()) };
                user.access_keys.iter_mut().try_for_each(|(id, key)| renew(id, &mut key.secret))?;
                self.store.save(&mut user).await
            })
            .await?;
        }
        let mut managed = self.store.all(Instance::everywhere()).await?;
        let recycled = self.store.all(keys::all_recycled()).await?;
        let all =
            managed.iter().map(|stored| &**stored).chain(recycled.iter().map(|stored| &stored.instance));
        let has_script =
            |instance: &&Instance| instance.branch.as_ref().is_some_and(|branch| branch.has_script);
        for branch in Vec::from_iter(all.filter(has_script)) {
            retry_contended(|| async {
                let Some(mut script) = self.store.get(keys::branch_script(branch.project, branch.id)).await?
                else {
                    return Ok(());
                };
                renew(&BranchScript::seal_context(branch.id), &mut script.statements)?;
                self.store.save(&mut script).await
            })
            .await?;
        }
        managed.retain(|instance| instance.managed_root.is_some());
        let renew_root = |instance: &mut Instance| {
            let context = ManagedRoot::seal_context(instance.id);
            instance.managed_root.iter_mut().try_for_each(|root| renew(&context, &mut root.password))
        };
        for listed in recycled {
            retry_contended(|| async {
                let Some(mut stored) = self.store.get(listed.key()).await? else { return Ok(()) };
                renew_root(&mut stored.instance)?;
                self.store.save(&mut stored).await
            })
            .await?;
        }
        for listed in managed {
            retry_contended(|| async {
                let Some(mut instance) = self.store.get(listed.key()).await? else { return Ok(()) };
                renew_root(&mut instance)?;
                self.store.save(&mut instance).await
            })
            .await?;
        }
        let mut connected = self.store.all(Volume::everywhere()).await?;
        connected.retain(|volume| volume.connection.is_some());
        for listed in connected {
            retry_contended(|| async {
                let Some(mut volume) = self.store.get(listed.key()).await? else { return Ok(()) };
                volume
                    .connection
                    .iter_mut()
                    .try_for_each(|connection| renew(&listed.id.to_string(), &mut connection.key))?;
                self.store.save(&mut volume).await
            })
            .await?;
        }
        Ok(())
    }
}
