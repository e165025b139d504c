//! Projects, the people and programs that use them, and how those prove who they are.

mod role;

use std::collections::{BTreeMap, BTreeSet};

use chrono::TimeDelta;
use serde::{Deserialize, Serialize};

pub use self::role::Role;
use crate::{Error, ErrorKind, ProjectId, RequestId, Result, Sealed, Time, UserId};

/// Checks a name that an operator gives.
pub fn check_name(noun: &str, name: &str) -> Result<()> {
    if !(1..=64).contains(&name.chars().count()) || name.trim() != name || name.contains(char::is_control) {
        return Err(Error::invalid(format!(
            "A {noun} name needs 1 to 64 characters, with no control characters and no space at either end."
        )));
    }
    Ok(())
}

/// A project's name never changes, so memberships keep a copy of it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Project {
    pub id: ProjectId,
    pub name: String,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Membership {
    pub project: Project,
    /// The highest that was granted.
    pub role: Role,
    /// The others that were granted. Keystone's clients add and remove each by itself.
    #[serde(default, skip_serializing_if = "BTreeSet::is_empty")]
    pub lesser: BTreeSet<Role>,
}

impl Membership {
    pub fn new(project: Project, role: Role) -> Self {
        Self { project, role, lesser: BTreeSet::new() }
    }

    pub fn granted(&self) -> BTreeSet<Role> {
        self.lesser.iter().copied().chain([self.role]).collect()
    }
}

/// Lets a program act for its user in one project, with no more than one role.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ApplicationCredential {
    pub name: String,
    pub description: Option<String>,
    pub project: ProjectId,
    pub role: Role,
    pub expires: Option<Time>,
    /// Argon2, since a user may choose the secret.
    pub secret_hash: String,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct AccessKey {
    pub project: ProjectId,
    pub secret: Sealed,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct User {
    pub id: UserId,
    pub name: String,
    /// Argon2, in PHC format.
    pub password_hash: String,
    pub enabled: bool,
    /// Tokens of an earlier epoch are void. It advances when a credential is withdrawn.
    pub epoch: u64,
    /// The first is the project of a login that names none.
    pub memberships: Vec<Membership>,
    pub access_keys: BTreeMap<String, AccessKey>,
    /// By id, which begins with the user's own.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub credentials: BTreeMap<String, ApplicationCredential>,
    /// The project that it was made for, whose admins look after it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub home: Option<ProjectId>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub email: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub description: Option<String>,
}

impl User {
    pub fn new(id: UserId, name: String, password_hash: String) -> Self {
        Self {
            id,
            name,
            password_hash,
            enabled: true,
            epoch: 0,
            memberships: Vec::new(),
            access_keys: BTreeMap::new(),
            credentials: BTreeMap::new(),
            home: None,
            email: None,
            description: None,
        }
    }

    /// Makes these the user's roles on the project. With none, its application credentials there go too.
    pub fn set_roles(&mut self, project: &Project, mut roles: BTreeSet<Role>) -> Result<()> {
        /// A user's item is read on every request.
        const MOST_MEMBERSHIPS: usize = 500;
        let Some(role) = roles.pop_last() else {
            self.memberships.retain(|membership| membership.project.id != project.id);
            self.credentials.retain(|_, credential| credential.project != project.id);
            return Ok(());
        };
        let membership = Membership { project: project.clone(), role, lesser: roles };
        match self.memberships.iter().position(|held| held.project.id == project.id) {
            Some(index) => self.memberships[index] = membership,
            None if self.memberships.len() < MOST_MEMBERSHIPS => self.memberships.push(membership),
            None => {
                return Err(Error::invalid(format!("A user can be in {MOST_MEMBERSHIPS} projects at most.")));
            }
        }
        Ok(())
    }

    /// The credential with this id, unless it has expired.
    pub fn credential(&self, id: &str, now: Time) -> Option<&ApplicationCredential> {
        self.credentials.get(id).filter(|credential| credential.expires.is_none_or(|end| now < end))
    }

    pub fn membership(&self, project: ProjectId) -> Option<&Membership> {
        self.memberships.iter().find(|membership| membership.project.id == project)
    }
}

/// What is kept of a token: enough to recognise it, and not enough to present it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Token {
    pub user: UserId,
    pub digest: String,
    pub project: ProjectId,
    /// It is scoped to the domain, and opens nothing in `project` or any other.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_for_domain: bool,
    pub epoch: u64,
    pub method: LoginMethod,
    /// The id of the application credential that it was got with.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub credential: Option<String>,
    pub issued: Time,
    pub expires: Time,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum LoginMethod {
    Password,
    ApiKey,
    Token,
    ApplicationCredential,
}

/// Recent failed logins for one user from one network.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct LoginFailures {
    pub subject: String,
    pub count: u32,
    pub last: Time,
}

impl LoginFailures {
    const FREE: u32 = 5;
    pub const REMEMBERED_FOR: TimeDelta = TimeDelta::hours(1);

    /// After the free failures, the wait doubles from two seconds up to about four minutes.
    pub fn locked_until(&self) -> Option<Time> {
        let beyond = self.count.checked_sub(Self::FREE)?;
        Some(self.last + TimeDelta::seconds(2 << beyond.min(7)))
    }
}

/// Who is making a request, and on which project.
#[derive(Clone, Debug)]
pub struct Caller {
    pub project: ProjectId,
    pub role: Role,
    pub request: RequestId,
}

impl Caller {
    pub fn is_operator(&self) -> bool {
        self.role == Role::Operator
    }

    pub fn require_operator(&self) -> Result<()> {
        self.role.require(Role::Operator)
    }

    /// The same caller, acting on the project that a request names.
    pub fn on_project(&self, id: &str) -> Result<Self> {
        match id.parse() {
            Ok(project) if project == self.project || self.is_operator() => {
                Ok(Self { project, ..self.clone() })
            }
            Err(_) if self.is_operator() => Err(Error::not_found(format!("There is no project '{id}'."))),
            _ => Err(Error::new(ErrorKind::Forbidden, format!("The token is not for the project '{id}'."))),
        }
    }
}
