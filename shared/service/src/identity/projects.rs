use wellhouse_model::backup::Backup;
use wellhouse_model::identity::{Project, Role, check_name};
use wellhouse_model::quota::{Amounts, Quota};
use wellhouse_model::template::Template;
use wellhouse_model::webhook::Webhook;
use wellhouse_model::{Error, ErrorKind, ProjectId, Result};
use wellhouse_store::Owned;
use wellhouse_store::keys::{self, Name, Namespace};
use wellhouse_store::{Document, Stored, retry_contended};

use super::session::Session;
use crate::Service;

impl Service {
    pub async fn create_project(&self, id: ProjectId, name: &str) -> Result<Project> {
        check_name("project", name)?;
        let project = Project { id, name: name.to_owned() };
        retry_contended(|| async {
            if self.stored_name(Namespace::Project, name).await?.is_some() {
                return Err(Error::new(
                    ErrorKind::AlreadyExists,
                    format!("The project '{name}' exists already."),
                ));
            }
            let mut transaction = self.store.transaction();
            transaction.insert(Name {
                space: Namespace::Project,
                name: name.to_owned(),
                owner: id.to_string(),
            })?;
            transaction.insert(project.clone())?;
            transaction.insert(Quota::new(id))?;
            self.store.commit(transaction).await
        })
        .await?;
        Ok(project)
    }

    pub async fn projects(&self) -> Result<Vec<Project>> {
        self.store.list(keys::projects()).await
    }

    /// Every project for an operator, and its user's own for anyone else.
    pub async fn projects_visible_to(&self, session: &Session) -> Result<Vec<Project>> {
        match session.membership.role {
            Role::Operator => self.projects().await,
            _ => Ok(session.user.memberships.iter().map(|member| member.project.clone()).collect()),
        }
    }

    pub async fn project(&self, name_or_id: &str) -> Result<Project> {
        Ok(self.stored_project(name_or_id).await?.into_inner())
    }

    /// Refuses a project that still has instances, volumes, backups or members. Its templates and webhooks go with it.
    pub async fn delete_project(&self, name_or_id: &str) -> Result<()> {
        retry_contended(|| async {
            let project = self.stored_project(name_or_id).await?;
            let quota = self.control.stored_quota(project.id).await?;
            if quota.used != Amounts::default() {
                return Err(Error::wrong_state(format!(
                    "The project '{}' still has instances or volumes.",
                    project.name
                )));
            }
            if !self.store.between(Backup::of(project.id), None, None, 1).await?.is_empty() {
                return Err(Error::wrong_state(format!("The project '{}' still has backups.", project.name)));
            }
            if let Some(member) =
                self.users().await?.iter().find(|user| user.membership(project.id).is_some())
            {
                return Err(Error::wrong_state(format!(
                    "The user '{}' still has a role on it.",
                    member.name
                )));
            }
            for recycled in self.store.all(keys::recycle_bin(project.id)).await? {
                self.purge(project.id, recycled.instance.id, |_| true).await?;
            }
            for template in self.store.all(Template::of(project.id)).await? {
                self.store.discard(template.key()).await?;
            }
            for webhook in self.store.all(Webhook::of(project.id)).await? {
                self.store.discard(webhook.key()).await?;
            }
            let mut transaction = self.store.transaction();
            // A project of an outside Keystone holds no name here.
            if self.owner_of(Namespace::Project, &project.name).await? == Some(project.id) {
                self.release_name(&mut transaction, Namespace::Project, &project.name).await?;
            }
            transaction.delete(&project)?;
            transaction.delete(&quota)?;
            self.store.commit(transaction).await
        })
        .await
    }

    async fn stored_project(&self, name_or_id: &str) -> Result<Stored<Project>> {
        let missing = || Error::not_found(format!("There is no project '{name_or_id}'."));
        let id = self.owner_of(Namespace::Project, name_or_id).await?.or_else(|| name_or_id.parse().ok());
        self.store.get(keys::project(id.ok_or_else(missing)?)).await?.ok_or_else(missing)
    }
}
