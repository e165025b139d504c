//! Projects, the people and programs that use them, and how those prove who they are.

use std::collections::BTreeMap;

use chrono::TimeDelta;
use serde::{Deserialize, Serialize};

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

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Role {
    Member,
    /// As in OpenStack, a token with this role acts on every project.
    Admin,
}

impl Role {
    /// This role and those that it implies.
    pub fn names(self) -> &'static [&'static str] {
        match self {
            Self::Member => &["member"],
            Self::Admin => &["admin", "member"],
        }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Membership {
    pub project: Project,
    pub role: Role,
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
}

impl User {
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
    pub issued: Time,
    pub expires: Time,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum LoginMethod {
    Password,
    ApiKey,
    Token,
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
    pub fn is_admin(&self) -> bool {
        self.role == Role::Admin
    }

    pub fn require_admin(&self) -> Result<()> {
        if self.is_admin() {
            return Ok(());
        }
        Err(Error::new(ErrorKind::Forbidden, "This request needs the admin role."))
    }

    /// The same caller, acting on the project that a request names.
    pub fn on_project(&self, id: &str) -> Result<Self> {
        match id.parse() {
            Ok(project) if project == self.project || self.is_admin() => Ok(Self { project, ..self.clone() }),
            Err(_) if self.is_admin() => Err(Error::not_found(format!("There is no project '{id}'."))),
            _ => Err(Error::new(ErrorKind::Forbidden, format!("The token is not for the project '{id}'."))),
        }
    }
}
