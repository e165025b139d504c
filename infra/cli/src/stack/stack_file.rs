//! A stack's first accounts. They are written before they are used, so that a first start can be
//! interrupted anywhere and repeated.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use wellhouse_model::identity::{Membership, Project, Role};
use wellhouse_model::{ErrorKind, ProjectId, Secret};
use wellhouse_service::{NewAccessKey, Service, random_secret};
use wellhouse_sys::files;

const FILE: &str = "stack.json";

#[derive(Serialize, Deserialize)]
pub(crate) struct StackFile {
    #[serde(skip)]
    path: PathBuf,
    pub(crate) admin: Credentials,
    /// `wellhouse serve` has none.
    pub(crate) demo: Option<Credentials>,
    /// Once they exist they are the operator's, who may change or delete them.
    accounts_created: bool,
    pub(crate) demo_instance: Option<DemoInstance>,
}

/// Serialised as it appears in `credentials.json`.
#[derive(Serialize, Deserialize)]
pub(crate) struct Credentials {
    pub(crate) user: String,
    pub(crate) password: Secret,
    pub(crate) project: String,
    pub(crate) project_id: ProjectId,
    #[serde(flatten)]
    key: NewAccessKey,
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct DemoInstance {
    pub(crate) id: String,
    pub(crate) password: Secret,
}

impl StackFile {
    pub(crate) fn open(directory: &Path, has_demo: bool) -> anyhow::Result<Self> {
        let path = directory.join(FILE);
        if let Some(stack) = files::read_state(&path)? {
            return Ok(Self { path, ..stack });
        }
        let advice = "is missing. Put it back from a backup.";
        anyhow::ensure!(!directory.join("aws").try_exists()?, "{} {advice}", path.display());
        let (admin, demo) =
            (Credentials::generate("admin")?, has_demo.then(|| Credentials::generate("demo")).transpose()?);
        let stack = Self { path, admin, demo, accounts_created: false, demo_instance: None };
        stack.save()?;
        Ok(stack)
    }

    pub(crate) async fn ensure_accounts(&mut self, service: &Service) -> anyhow::Result<()> {
        if self.accounts_created {
            return Ok(());
        }
        self.admin.create(service, Role::Operator).await?;
        if let Some(demo) = &self.demo {
            demo.create(service, Role::Member).await?;
        }
        self.accounts_created = true;
        self.save()
    }

    pub(crate) fn everyday_account(&self) -> &Credentials {
        self.demo.as_ref().unwrap_or(&self.admin)
    }

    pub(crate) fn save(&self) -> anyhow::Result<()> {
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
