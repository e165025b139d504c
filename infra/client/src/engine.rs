//! Engines, by the names that people give them.

use std::fmt;
use std::str::FromStr;

use anyhow::Context;
use serde::Deserialize;
use serde_json::{Value, json};

use crate::api::{Api, Service};

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) enum Product {
    #[default]
    Postgresql,
    Mysql,
    Mariadb,
}

impl Product {
    /// The datastore `mysql` also lists MariaDB, which only the full version gives away.
    pub(crate) fn of(datastore: &str, full_version: &str) -> Self {
        match datastore {
            "postgresql" => Self::Postgresql,
            _ if full_version.contains("MariaDB") => Self::Mariadb,
            _ => Self::Mysql,
        }
    }

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Postgresql => "postgresql",
            Self::Mysql => "mysql",
            Self::Mariadb => "mariadb",
        }
    }

    /// As `--engine` takes it.
    pub(crate) fn with_series_of(self, full_version: &str) -> String {
        let parts = if self == Self::Postgresql { 1 } else { 2 };
        format!("{}:{}", self.name(), Vec::from_iter(full_version.split('.').take(parts)).join("."))
    }

    /// What a new database gets. The API's own default in MySQL cannot store emoji.
    pub(crate) fn character_set(self) -> &'static str {
        if self == Self::Postgresql { "utf8" } else { "utf8mb4" }
    }
}

impl fmt::Display for Product {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::Postgresql => "PostgreSQL",
            Self::Mysql => "MySQL",
            Self::Mariadb => "MariaDB",
        })
    }
}

#[derive(Clone, Default)]
pub(crate) struct EngineChoice {
    pub(crate) product: Product,
    series: Option<String>,
}

impl FromStr for EngineChoice {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (name, series) = text.split_once(':').map_or((text, None), |(name, series)| (name, Some(series)));
        let product = match name.to_lowercase().as_str() {
            _ if series == Some("") => {
                return Err("a series must follow the colon, as in postgresql:17".into());
            }
            "postgresql" | "postgres" => Product::Postgresql,
            "mysql" => Product::Mysql,
            "mariadb" => Product::Mariadb,
            _ => return Err("the engines are postgresql, mysql and mariadb".into()),
        };
        Ok(Self { product, series: series.map(str::to_owned) })
    }
}

/// A version that the hosts offer.
pub(crate) struct Offer {
    pub(crate) product: Product,
    /// What the API calls it.
    name: String,
    pub(crate) full_version: String,
}

/// The first of each product is what a choice with no series gets.
pub(crate) async fn offers(api: &Api) -> anyhow::Result<Vec<Offer>> {
    #[derive(Deserialize)]
    struct Datastore {
        name: String,
        versions: Vec<Version>,
    }
    #[derive(Deserialize)]
    struct Version {
        name: String,
        version: String,
    }

    let mut offers = Vec::<Offer>::new();
    for datastore in api.get(Service::Database, "datastores").read::<Vec<Datastore>>("datastores").await? {
        for Version { name, version: full_version } in datastore.versions {
            let product = Product::of(&datastore.name, &full_version);
            let is_new = offers.iter().all(|offer| offer.full_version != full_version);
            if product.name() == datastore.name && is_new {
                offers.push(Offer { product, name, full_version });
            }
        }
    }
    Ok(offers)
}

impl EngineChoice {
    pub(crate) fn is_met_by(&self, product: Product, full_version: &str) -> bool {
        let is_of = |series: &String| format!("{full_version}.").starts_with(&format!("{series}."));
        product == self.product && self.series.as_ref().is_none_or(is_of)
    }

    /// The field `datastore` of a create.
    pub(crate) async fn datastore(&self, api: &Api) -> anyhow::Result<Value> {
        if self.product != Product::Mysql {
            return Ok(json!({"type": self.product.name(), "version": self.series}));
        }
        let is_asked = |offer: &Offer| self.is_met_by(offer.product, &offer.full_version);
        let offer = offers(api).await?.into_iter().find(is_asked).with_context(|| {
            let series = self.series.as_deref().unwrap_or("8.4");
            format!(
                "No host has MySQL {series}. Run `wellhouse engine install mysql:{series}` on one, or choose from \
                `wellhouse db engines`."
            )
        })?;
        Ok(json!({"type": "mysql", "version": offer.name}))
    }
}
