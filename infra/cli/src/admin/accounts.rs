use std::io::{BufRead, Read};

use anyhow::ensure;
use wellhouse_model::identity::{Membership, Project, Role, User};
use wellhouse_model::quota::Limits;
use wellhouse_model::{ProjectId, Secret};
use wellhouse_service::{NewAccessKey, QuotaUse, Service, random_secret};

use wellhouse_client::table::{Row, row};

#[derive(clap::Subcommand)]
pub(super) enum ProjectCommand {
    /// Create a project
    Create { name: String },
    /// List projects
    List,
    /// Delete a project that has no instances, volumes, backups or members
    Delete { project: String },
}

impl ProjectCommand {
    pub(super) async fn run(self, service: &Service) -> anyhow::Result<Vec<Row>> {
        let projects = match self {
            Self::Create { name } => vec![service.create_project(ProjectId::random(), &name).await?],
            Self::List => service.projects().await?,
            Self::Delete { project } => service.delete_project(&project).await.map(|()| vec![])?,
        };
        Ok(projects.into_iter().map(|Project { id, name }| row!["id" => id, "name" => name]).collect())
    }
}

#[derive(clap::Subcommand)]
pub(super) enum UserCommand {
    /// Create a user with a role on a project
    Create {
        name: String,
        #[command(flatten)]
        grant: RoleChoice,
        #[command(flatten)]
        password: PasswordChoice,
    },
    /// List users
    List,
    /// Change a user's password, which voids its tokens
    SetPassword {
        name: String,
        #[command(flatten)]
        password: PasswordChoice,
    },
    /// Give a user a role on a project
    Grant {
        name: String,
        #[command(flatten)]
        grant: RoleChoice,
    },
    /// Take away a user's role on a project
    Revoke {
        name: String,
        /// A name or an id
        #[arg(long)]
        project: String,
    },
    /// Refuse a user's logins and tokens
    Disable { name: String },
    /// Let a disabled user log in again
    Enable { name: String },
    /// Delete a user and its access keys
    Delete { name: String },
}

#[derive(clap::Args)]
pub(super) struct RoleChoice {
    /// A name or an id
    #[arg(long)]
    project: String,
    /// A project-admin manages that project's members. An admin is an operator, who acts on every project
    #[arg(long, default_value = "member", value_parser = ["reader", "member", "project-admin", "admin"])]
    role: String,
}

impl RoleChoice {
    async fn membership(&self, service: &Service) -> anyhow::Result<Membership> {
        let role = match self.role.as_str() {
            "admin" => Role::Operator,
            "project-admin" => Role::Admin,
            other => Role::named(other)?,
        };
        Ok(Membership::new(service.project(&self.project).await?, role))
    }
}

#[derive(clap::Args)]
pub(super) struct PasswordChoice {
    /// Read the password from standard input. Otherwise one is generated, and shown once
    #[arg(long)]
    password_stdin: bool,
}

impl PasswordChoice {
    fn obtain(&self) -> anyhow::Result<Secret> {
        if !self.password_stdin {
            return Ok(random_secret(24)?);
        }
        let mut line = String::new();
        std::io::stdin().lock().take(8192).read_line(&mut line)?;
        Ok(Secret::new(line.trim_end_matches(['\r', '\n'])))
    }

    fn shown(&self, password: Secret) -> Option<Secret> {
        (!self.password_stdin).then_some(password)
    }
}

impl UserCommand {
    pub(super) async fn run(self, service: &Service) -> anyhow::Result<Vec<Row>> {
        match self {
            Self::Create { name, grant, password: choice } => {
                let password = choice.obtain()?;
                let user = service.create_user(&name, &password, grant.membership(service).await?).await?;
                return Ok(vec![row!["id" => user.id, "name" => name, "password" => choice.shown(password)]]);
            }
            Self::List => return Ok(service.users().await?.iter().map(user_row).collect()),
            Self::SetPassword { name, password: choice } => {
                let password = choice.obtain()?;
                service.set_password(&name, &password).await?;
                return Ok(vec![row!["name" => name, "password" => choice.shown(password)]]);
            }
            Self::Grant { name, grant } => {
                let Membership { project, role, .. } = grant.membership(service).await?;
                service.set_role(&name, &project, Some(role)).await?;
            }
            Self::Revoke { name, project } => {
                service.set_role(&name, &service.project(&project).await?, None).await?
            }
            Self::Disable { name } => service.set_enabled(&name, false).await?,
            Self::Enable { name } => service.set_enabled(&name, true).await?,
            Self::Delete { name } => service.delete_user(&name).await?,
        }
        Ok(vec![])
    }
}

fn user_row(user: &User) -> Row {
    let role = |Membership { project, role, .. }: &Membership| {
        format!("{} on {}", if *role == Role::Admin { "project-admin" } else { role.name() }, project.name)
    };
    let roles: Vec<_> = user.memberships.iter().map(role).collect();
    row!["id" => user.id, "name" => user.name, "enabled" => user.enabled, "roles" => roles]
}

#[derive(clap::Subcommand)]
pub(super) enum AccessKeyCommand {
    /// Create a key for one user and project. Its secret is shown once
    Create {
        user: String,
        /// A name or an id
        #[arg(long)]
        project: String,
    },
    /// List a user's keys
    List { user: String },
    /// Delete a key, which voids its user's tokens
    Delete { access_key: String },
}

impl AccessKeyCommand {
    pub(super) async fn run(self, service: &Service) -> anyhow::Result<Vec<Row>> {
        Ok(match self {
            Self::Create { user, project } => {
                let key = NewAccessKey::generate()?;
                service.add_access_key(&user, service.project(&project).await?.id, &key).await?;
                vec![row!["access_key" => key.access_key, "secret_key" => key.secret_key]]
            }
            Self::List { user } => {
                let keys = service.user(&user).await?.access_keys.into_iter();
                keys.map(|(id, key)| row!["access_key" => id, "project_id" => key.project]).collect()
            }
            Self::Delete { access_key } => service.delete_access_key(&access_key).await.map(|()| vec![])?,
        })
    }
}

#[derive(clap::Subcommand)]
pub(super) enum QuotaCommand {
    /// Show a project's limits and their use
    Show { project: String },
    /// Give a project limits of its own
    Set {
        project: String,
        #[arg(long, value_name = "COUNT")]
        instances: Option<u64>,
        /// The sum of its instances' volumes
        #[arg(long, value_name = "GB")]
        gigabytes: Option<u64>,
        /// The sum of its block volumes and their snapshots
        #[arg(long, value_name = "GB")]
        block_gigabytes: Option<u64>,
    },
}

impl QuotaCommand {
    pub(super) async fn run(self, service: &Service) -> anyhow::Result<Vec<Row>> {
        let QuotaUse { used, limit } = match self {
            Self::Show { project } => service.quota(service.project(&project).await?.id).await?,
            Self::Set { project, instances, gigabytes, block_gigabytes } => {
                ensure!(
                    instances.or(gigabytes).or(block_gigabytes).is_some(),
                    "Give --instances, --gigabytes or --block-gigabytes."
                );
                service
                    .set_quota(
                        service.project(&project).await?.id,
                        Limits { instances, gigabytes, block_gigabytes },
                    )
                    .await?
            }
        };
        let finite = |limit: u64| (limit != Limits::UNLIMITED).then_some(limit);
        Ok(vec![
            row!["resource" => "instances", "used" => used.instances, "limit" => finite(limit.instances)],
            row!["resource" => "gigabytes", "used" => used.gigabytes, "limit" => finite(limit.gigabytes)],
            row!["resource" => "block_gigabytes", "used" => used.block_gigabytes, "limit" => finite(limit.block_gigabytes)],
        ])
    }
}
