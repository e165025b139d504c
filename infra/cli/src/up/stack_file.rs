//! A local stack's first accounts. They are written before they are used, so that a first start can be
//! interrupted anywhere and repeated.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use wellhouse_model::identity::{Membership, Project, Role};
use wellhouse_model::{ErrorKind, ProjectId, Secret};
use wellhouse_service::{NewAccessKey, Service, random_secret};
use wellhouse_sys::files;

const FILE: &str = "stack.json";

#[derive(Serialize, Deserialize)]
pub(super) struct StackFile {
    #[serde(skip)]
    path: PathBuf,
    pub(super) admin: Credentials,
    pub(super) demo: Credentials,
    /// Once they exist they are the operator's, who may change or delete them.
    accounts_created: bool,
    pub(super) demo_instance: Option<DemoInstance>,
}

/// Serialised as it appears in `credentials.json`.
#[derive(Serialize, Deserialize)]
pub(super) struct Credentials {
    pub(super) user: String,
    pub(super) password: Secret,
    pub(super) project: String,
    pub(super) project_id: ProjectId,
    #[serde(flatten)]
    key: NewAccessKey,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct DemoInstance {
    pub(super) id: String,
    pub(super) password: Secret,
}

impl StackFile {
    pub(super) fn open(directory: &Path) -> anyhow::Result<Self> {
        let path = directory.join(FILE);
        if let Some(stack) = files::read_state(&path)? {
            return Ok(Self { path, ..stack });
        }
        let advice = "is missing. Put it back from a backup.";
        anyhow::ensure!(!directory.join("aws").try_exists()?, "{} {advice}", path.display());
        let (admin, demo) = (Credentials::generate("admin")?, Credentials::generate("demo")?);
        let stack = Self { path, admin, demo, accounts_created: false, demo_instance: None };
        stack.save()?;
        Ok(stack)
    }

    pub(super) async fn ensure_accounts(&mut self, service: &Service) -> anyhow::Result<()> {
        if self.accounts_created {
            return Ok(());
        }
        self.admin.create(service, Role::Operator).await?;
        self.demo.create(service, Role::Member).await?;
        self.accounts_created = true;
        self.save()
    }

    pub(super) fn save(&self) -> anyhow::Result<()> {
        files::write_state(&self.path, self)
    }
}

impl Credentials {
    fn generate(name: &str) -> anyhow::Result<Self> {
        let (password, key) = (random_secret(24)?, NewAccessKey::generate()?);
        Ok(Self { user: name.into(), password, project: name.into(), project_id: ProjectId::random(), key })
    }

    async fn create(&self, service: &Service, role: Role) -> wellhouse_model::Result<()> {
        let project = Project { id: self.project_id, name: self.project.clone() };
        unless_done(service.create_project(project.id, &project.name).await)?;
        unless_done(service.create_user(&self.user, &self.password, Membership::new(project, role)).await)?;
        service.add_access_key(&self.user, self.project_id, &self.key).await
    }
}

fn unless_done<T>(outcome: wellhouse_model::Result<T>) -> wellhouse_model::Result<()> {
    match outcome {
        Err(error) if error.kind != ErrorKind::AlreadyExists => Err(error),
        _ => Ok(()),
    }
}
