use serde::{Deserialize, Serialize};

use crate::{Error, ErrorKind, Result};

/// Each can do all that those before it can.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Role {
    /// Sees a project, changes nothing and reads no secret.
    Reader,
    Member,
    /// Also manages one project's members.
    #[serde(rename = "project_admin")]
    Admin,
    /// An admin of every project, and of the deployment. No API grants it.
    #[serde(rename = "admin")]
    Operator,
}

impl Role {
    /// Those that the Identity API lists and grants.
    pub const OF_PROJECTS: [Self; 3] = [Self::Admin, Self::Member, Self::Reader];

    pub fn named(name: &str) -> Result<Self> {
        let missing =
            || Error::not_found(format!("There is no role '{name}', only reader, member and admin."));
        Self::OF_PROJECTS.into_iter().find(|role| role.name() == name).ok_or_else(missing)
    }

    pub fn name(self) -> &'static str {
        self.names()[0]
    }

    /// As a token lists it. Some clients look for `member` in an admin's.
    pub fn names(self) -> &'static [&'static str] {
        match self {
            Self::Reader => &["reader"],
            Self::Member => &["member"],
            Self::Admin | Self::Operator => &["admin", "member"],
        }
    }

    pub fn require(self, needed: Self) -> Result<()> {
        let message = match needed {
            _ if self >= needed => return Ok(()),
            Self::Reader | Self::Member => {
                "This request needs the member role. A reader changes nothing, and reads no secret."
            }
            Self::Admin => "This request needs the admin role on the project.",
            Self::Operator => "This request needs the admin role of an operator.",
        };
        Err(Error::new(ErrorKind::Forbidden, message))
    }
}
