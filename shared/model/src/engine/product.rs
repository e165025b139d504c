use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use super::capabilities::Capabilities;
use super::version::version_numbers;
use super::{mariadb, mysql, postgresql};
use crate::{Error, Result};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Product {
    /// In stored records, the word `mysql` has always meant MariaDB.
    #[serde(rename = "mysql")]
    Mariadb,
    #[serde(rename = "oracle-mysql")]
    Mysql,
    Postgresql,
}

impl Product {
    pub const ALL: [Self; 3] = [Self::Mariadb, Self::Mysql, Self::Postgresql];

    pub fn capabilities(self) -> &'static Capabilities {
        match self {
            Self::Mariadb => &mariadb::CAPABILITIES,
            Self::Mysql => &mysql::CAPABILITIES,
            Self::Postgresql => &postgresql::CAPABILITIES,
        }
    }
}

/// A release series of a product. Commands write it as `mysql:8.4`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Engine {
    #[serde(rename = "kind")]
    pub product: Product,
    /// Such as `10.11`.
    pub series: String,
}

impl Engine {
    pub fn capabilities(&self) -> &'static Capabilities {
        self.product.capabilities()
    }

    /// Whether its series begins with that number, or a higher one.
    pub fn is_at_least(&self, major: u32) -> bool {
        version_numbers(&self.series).first() >= Some(&major)
    }

    pub fn upgrades_to(&self, later: &Self) -> bool {
        self.capabilities().has_upgrades
            && self.product == later.product
            && version_numbers(&self.series) < version_numbers(&later.series)
    }

    /// Such as `MySQL 8.4`.
    pub fn title(&self) -> String {
        format!("{} {}", self.capabilities().title, self.series)
    }

    /// Such as `mysql-8.4`.
    pub fn file_name(&self) -> String {
        self.to_string().replace(':', "-")
    }
}

impl fmt::Display for Engine {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}:{}", self.capabilities().title.to_ascii_lowercase(), self.series)
    }
}

impl FromStr for Engine {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let is_series = |series: &str| series.split('.').all(|number| number.parse::<u16>().is_ok());
        let (name, series) =
            text.split_once(':').filter(|(_, series)| is_series(series)).ok_or_else(|| {
                Error::invalid("An engine reads NAME:SERIES, as in mysql:8.4 or postgresql:17.")
            })?;
        let name = if name.eq_ignore_ascii_case("postgres") { "postgresql" } else { name };
        let product =
            Product::ALL.into_iter().find(|product| product.capabilities().title.eq_ignore_ascii_case(name));
        let unknown =
            || Error::invalid(format!("There is no engine '{name}'. There is: mariadb, mysql, postgresql."));
        Ok(Self { product: product.ok_or_else(unknown)?, series: series.to_owned() })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::flavor::Flavor;
    use crate::parameters::Values;

    #[test]
    fn every_default_is_a_valid_value_on_every_flavor() {
        for (engine, flavor) in Product::ALL
            .into_iter()
            .flat_map(|product| Flavor::ALL.map(|flavor| (product.capabilities(), flavor)))
        {
            engine.check_values_fit(&Values::new(), flavor.memory_mb).unwrap();
            for parameter in engine.parameters() {
                let default = parameter.value(&Values::new(), flavor.memory_mb);
                assert_eq!(parameter.spell(&default).unwrap(), default, "{}", parameter.name);
            }
        }
    }

    #[test]
    fn on_the_command_line_mysql_is_mysql_and_in_a_record_it_is_mariadb() {
        let named = ["mysql:8.4", "MariaDB:10.11", "postgres:17"].map(|text| text.parse::<Engine>().unwrap());
        assert_eq!(named.each_ref().map(Engine::to_string), ["mysql:8.4", "mariadb:10.11", "postgresql:17"]);
        let stored = named.map(|engine| serde_json::to_value(engine).unwrap()["kind"].take());
        assert_eq!(stored, ["oracle-mysql", "mysql", "postgresql"]);
        for malformed in ["mysql", "mysql:", "mysql:../8", "sqlserver:2019"] {
            assert!(malformed.parse::<Engine>().is_err(), "{malformed}");
        }
    }
}
