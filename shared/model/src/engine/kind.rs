use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};
use uuid::Uuid;

use crate::{Error, Result, Topic};

/// The name under which the APIs list engines. `mysql` lists MariaDB's series as well as MySQL's.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum DatastoreKind {
    Mysql,
    Postgresql,
    Mariadb,
}

impl DatastoreKind {
    pub const ALL: [Self; 3] = [Self::Mysql, Self::Postgresql, Self::Mariadb];

    pub fn name(self) -> &'static str {
        match self {
            Self::Mysql => "mysql",
            Self::Postgresql => "postgresql",
            Self::Mariadb => "mariadb",
        }
    }

    pub fn title(self) -> &'static str {
        match self {
            Self::Mysql => "MySQL",
            Self::Postgresql => "PostgreSQL",
            Self::Mariadb => "MariaDB",
        }
    }

    /// The same in every deployment, so that it needs no storage.
    pub fn id(self) -> Uuid {
        Uuid::new_v5(&Uuid::NAMESPACE_URL, format!("wellhouse:datastore:{self}").as_bytes())
    }

    pub fn version_id(self, version: &str) -> Uuid {
        Uuid::new_v5(&self.id(), version.as_bytes())
    }
}

impl fmt::Display for DatastoreKind {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(self.name())
    }
}

impl FromStr for DatastoreKind {
    type Err = Error;

    /// Takes a name or an id.
    fn from_str(text: &str) -> Result<Self> {
        let named = |kind: &Self| kind.name().eq_ignore_ascii_case(text) || kind.id().to_string() == text;
        Self::ALL.into_iter().find(named).ok_or_else(|| {
            let known = Self::ALL.map(Self::name).join(", ");
            Error::invalid(format!("The datastore '{text}' is not supported. There is: {known}."))
                .about(Topic::Engine)
        })
    }
}
