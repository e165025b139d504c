use std::cmp::Reverse;
use std::collections::BTreeSet;

use chrono::Utc;
use serde::Serialize;
use wellhouse_model::backup::{Backup, Original, State};
use wellhouse_model::identity::Caller;
use wellhouse_model::instance::{Health, Instance};
use wellhouse_model::job::Job;
use wellhouse_model::page::{Page, Position, Window};
use wellhouse_model::receipt::ClientToken;
use wellhouse_model::{BackupId, Error, ErrorKind, InstanceId, RequestId, Result, Time, Topic};
use wellhouse_store::{Owned, retry_contended};
use wellhouse_workflows::{JobHeader, cancel, delete_backup, take_backup};

use crate::receipts::Creation;
use crate::{Scope, Service};

const MOST_MANUAL_BACKUPS: usize = 500;
const READ_AT_ONCE: usize = 20;

#[derive(Debug, Serialize)]
pub struct NewBackup {
    /// An id or a name.
    pub instance: String,
    pub name: String,
    pub description: String,
    pub needs_unique_name: bool,
    pub parent: Option<String>,
}

impl Service {
    pub async fn backup(&self, caller: &Caller, id: &str) -> Result<Backup> {
        Ok(self.stored_backup(caller, id).await?.into_inner())
    }

    /// The backups that `is_wanted`, in the order of their ids. It reads no further than the page needs.
    pub async fn backups(
        &self,
        caller: &Caller,
        scope: Scope,
        window: &Window,
        is_wanted: impl Fn(&Backup) -> bool,
    ) -> Result<Page<Backup>> {
        let is_wide = scope == Scope::AllProjects && caller.is_operator();
        let (mut next, mut found) = (window.clone(), Vec::new());
        loop {
            let range = if is_wide { Backup::everywhere() } else { Backup::of(caller.project) };
            let page = self.store.page(range, &next).await?;
            let (edge, goes_on, onward): (_, _, fn(String) -> Position) = match next.position {
                Position::Before(_) => (page.items.first(), page.has_previous, Position::Before),
                _ => (page.items.last(), page.has_next, Position::After),
            };
            let position = edge.filter(|_| goes_on).map(|backup| onward(backup.id.to_string()));
            found.extend(page.items.into_iter().filter(&is_wanted));
            // One more than the page holds shows that the list goes on.
            match position.filter(|_| found.len() <= window.limit) {
                Some(position) => next = Window { position, limit: window.limit.max(READ_AT_ONCE) },
                None => return Ok(window.cut(found, |backup| backup.id.to_string())),
            }
        }
    }

    /// Newest first.
    pub async fn backups_of(&self, caller: &Caller, instance: InstanceId) -> Result<Vec<Backup>> {
        let mut backups = self.control.backups_of(caller.project, instance).await?;
        backups.sort_by_key(|backup| Reverse((backup.started, backup.id)));
        Ok(backups)
    }

    pub async fn create_backup(
        &self,
        caller: &Caller,
        request: &NewBackup,
        token: Option<&ClientToken>,
    ) -> Result<Backup> {
        let (id, project) = (BackupId::random(), self.instance(caller, &request.instance).await?.project);
        self.create_once((project, id), token, request, || self.plan_manual_backup(caller, request, id)).await
    }

    /// A backup that is still being made is given up. An automatic one is the policy's, until its instance is gone.
    pub async fn delete_backup(&self, caller: &Caller, id: &str) -> Result<()> {
        retry_contended(|| async {
            let mut backup = self.stored_backup(caller, id).await?;
            if backup.is_automatic
                && self.store.get(Instance::at(backup.project, backup.instance)).await?.is_some()
            {
                let message =
                    "An automatic backup goes when it expires, or can be deleted after its instance.";
                return Err(Error::new(ErrorKind::Forbidden, message).about(Topic::Backup));
            }
            if let State::Building(job) = backup.state {
                cancel(&self.control, job, "It was deleted.").await?;
                backup = self.stored_backup(caller, id).await?;
            }
            if !backup.readers.is_empty() {
                return Err(Error::wrong_state(format!(
                    "The backup {id} is being restored. Wait until that has ended."
                )));
            }
            delete_backup::start(&self.control, caller.request, backup).await
        })
        .await
    }

    /// An automatic backup, and the job that takes it.
    pub(super) fn plan_backup(
        &self,
        instance: &Instance,
        id: BackupId,
        request: RequestId,
        now: Time,
    ) -> Result<(Backup, Job)> {
        instance.require_writable()?;
        let header = JobHeader::new(request, instance.project, instance.reachable_placement()?.host);
        if instance.health() != Health::Serving {
            return Err(Error::wrong_state(format!(
                "The server of the instance {} is not serving.",
                instance.id
            )));
        }
        let job = take_backup::job(&self.control, header, id, instance.id)?;
        let backup = Backup {
            id,
            project: instance.project,
            instance: instance.id,
            name: format!("auto-{}", now.format("%Y%m%d-%H%M%S")),
            description: String::new(),
            is_automatic: true,
            parent: None,
            datastore: instance.spec.datastore.clone(),
            volume_gb: instance.spec.volume_gb,
            original: Some(Original {
                name: instance.name.as_str().to_owned(),
                flavor: instance.spec.flavor,
                first_database: instance.first_database().cloned(),
            }),
            started: now,
            state: State::Building(job.id),
            verification: None,
            damage: None,
            undecided: None,
            readers: BTreeSet::new(),
        };
        Ok((backup, job))
    }

    async fn plan_manual_backup(
        &self,
        caller: &Caller,
        request: &NewBackup,
        id: BackupId,
    ) -> Result<Creation<Backup>> {
        let mut instance = self.stored_instance(caller, &request.instance).await?;
        let (backup, job) = self.plan_backup(&instance, id, caller.request, Utc::now())?;
        instance.require_no_backup()?;
        instance.backing_up = Some(job.id);
        let mut transaction = self.store.transaction();
        transaction.save(&instance)?;
        self.control.list_backup(&mut transaction, &backup).await?;
        // Of two requests that want one name, or the last place, only one can rewrite the quota.
        transaction.save(&self.control.stored_quota(instance.project).await?)?;

        let others = self.store.all(Backup::of(instance.project)).await?;
        if request.needs_unique_name && others.iter().any(|other| other.name == request.name) {
            return Err(Error::new(
                ErrorKind::AlreadyExists,
                format!("The backup '{}' exists already.", request.name),
            ));
        }
        if others.iter().filter(|other| !other.is_automatic).count() >= MOST_MANUAL_BACKUPS {
            let message = format!("A project can have {MOST_MANUAL_BACKUPS} manual backups.");
            return Err(Error::new(ErrorKind::OverLimit, message).about(Topic::Quota));
        }
        let parent = request.parent.as_ref().map(|parent| {
            others
                .iter()
                .map(|other| other.id)
                .find(|id| id.to_string() == *parent)
                .ok_or_else(|| super::no_backup(parent))
        });
        let (name, description) = (request.name.clone(), request.description.clone());
        let resource =
            Backup { name, description, is_automatic: false, parent: parent.transpose()?, ..backup };
        Ok(Creation { resource, job: Some(job), transaction })
    }
}
