use anyhow::Context;
use serde::Deserialize;

use crate::api::{Api, Service};

#[derive(clap::Args)]
pub(super) struct Size {
    /// The server's memory, as in 4GB, or an id from `wellhouse db flavors`
    #[arg(long)]
    flavor: Option<String>,
    /// The volume's size
    #[arg(long, value_name = "GB", value_parser = clap::value_parser!(u64).range(1..=4000))]
    pub(super) size: Option<u64>,
}

#[derive(Deserialize)]
pub(super) struct Flavor {
    #[serde(rename = "str_id")]
    pub(super) id: String,
    ram: u64,
    pub(super) vcpus: u32,
}

impl Flavor {
    pub(super) async fn all(api: &Api) -> anyhow::Result<Vec<Self>> {
        api.get(Service::Database, "flavors").read("flavors").await
    }

    pub(super) fn memory(&self) -> String {
        if self.ram < 1024 { format!("{}MB", self.ram) } else { format!("{}GB", self.ram / 1024) }
    }
}

impl Size {
    pub(super) fn is_given(&self) -> bool {
        self.flavor.is_some() || self.size.is_some()
    }

    /// The id of the flavor, if one was asked for.
    pub(super) async fn flavor(&self, api: &Api) -> anyhow::Result<Option<String>> {
        let Some(asked) = &self.flavor else { return Ok(None) };
        let flavors = Flavor::all(api).await?;
        let found =
            flavors.iter().find(|flavor| flavor.id == *asked || flavor.memory().eq_ignore_ascii_case(asked));
        let known = || Vec::from_iter(flavors.iter().map(Flavor::memory)).join(", ");
        Ok(Some(
            found
                .with_context(|| format!("There is no flavor '{asked}'. There is: {}.", known()))?
                .id
                .clone(),
        ))
    }
}
