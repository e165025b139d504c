//! Finds one instance's backups, in a time that does not grow with its project's.

use std::collections::{BTreeMap, BTreeSet};

use wellhouse_model::backup::{Backup, BackupList};
use wellhouse_model::{BackupId, InstanceId, ProjectId, Result};
use wellhouse_store::{Owned, Stored, Transaction, keys, retry_contended};

use crate::Control;
use crate::concurrently::for_each;

impl Control {
    /// They outlive it. Another project's instance has none.
    pub async fn backups_of(&self, project: ProjectId, instance: InstanceId) -> Result<Vec<Backup>> {
        // In this order, since the lists are whole before the quota says so.
        let has_lists = self.has_backup_lists(project).await?;
        let mut backups = match self.store.get(keys::backup_list(instance)).await? {
            _ if !has_lists => self.store.all(Backup::of(project)).await?,
            Some(list) => self.store.get_each(list.backups.iter().map(|id| Backup::at(project, *id))).await?,
            None => Vec::new(),
        };
        backups.retain(|backup| backup.instance == instance);
        backups.sort_by_key(|backup| backup.id);
        Ok(backups.into_iter().map(Stored::into_inner).collect())
    }

    /// Goes with the write of a new backup's record.
    pub async fn list_backup(&self, transaction: &mut Transaction, backup: &Backup) -> Result<()> {
        self.change_backup_list(transaction, backup.instance, |listed| listed.extend([backup.id])).await
    }

    pub async fn change_backup_list(
        &self,
        transaction: &mut Transaction,
        instance: InstanceId,
        change: impl FnOnce(&mut BTreeSet<BackupId>),
    ) -> Result<()> {
        let stored = self.store.get(keys::backup_list(instance)).await?;
        let was_there = stored.is_some();
        let mut list =
            stored.unwrap_or_else(|| Stored::new(BackupList { instance, backups: BTreeSet::new() }));
        change(&mut list.backups);
        match (list.backups.is_empty(), was_there) {
            (false, _) => transaction.save(&list),
            (true, true) => transaction.delete(&list),
            (true, false) => Ok(()),
        }
    }

    /// Makes the lists of a project of release 0.1. It can be interrupted, and run beside new backups.
    pub async fn ensure_backup_lists(&self, project: ProjectId) -> Result<()> {
        if self.has_backup_lists(project).await? {
            return Ok(());
        }
        let mut found = BTreeMap::<_, Vec<_>>::new();
        for backup in self.store.list(Backup::of(project)).await? {
            found.entry(backup.instance).or_default().push(backup.id);
        }
        for_each(Vec::from_iter(found), |(instance, backups)| async move {
            retry_contended(|| async {
                let mut transaction = self.store.transaction();
                self.change_backup_list(&mut transaction, instance, |listed| listed.extend(&backups)).await?;
                self.store.commit(transaction).await
            })
            .await
        })
        .await?;
        retry_contended(|| async {
            let (mut quota, mut transaction) = (self.stored_quota(project).await?, self.store.transaction());
            quota.has_backup_lists = true;
            transaction.save(&quota)?;
            self.store.commit(transaction).await
        })
        .await
    }

    /// A project that is gone has no backups.
    async fn has_backup_lists(&self, project: ProjectId) -> Result<bool> {
        Ok(self.store.get(keys::quota(project)).await?.is_none_or(|quota| quota.has_backup_lists))
    }
}
