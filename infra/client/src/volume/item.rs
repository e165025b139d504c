//! Volumes and snapshots, which are found, made and deleted alike.

use anyhow::{Context, bail, ensure};
use serde::Deserialize;
use serde_json::{Value, json};

use crate::api::{Api, Service};
use crate::instance::at_most_one;
use crate::table::{Row, row};
use crate::terminal::{Consent, Wait, say};

#[derive(Clone, Copy)]
pub(super) enum Kind {
    Volume,
    Snapshot,
}

#[derive(Deserialize)]
pub(super) struct Item {
    pub(super) id: String,
    name: Option<String>,
    pub(super) status: String,
    size: u64,
    created_at: String,
    fault: Option<String>,
    availability_zone: Option<String>,
    #[serde(default)]
    pub(super) readonly: bool,
    #[serde(default)]
    pub(super) attachments: Vec<Attachment>,
    volume_id: Option<String>,
}

#[derive(Deserialize)]
pub(super) struct Attachment {
    pub(super) attachment_id: String,
    pub(super) host_name: Option<String>,
    pub(super) device: Option<String>,
}

impl Item {
    pub(super) fn name(&self) -> &str {
        self.name.as_deref().filter(|name| !name.is_empty()).unwrap_or(&self.id)
    }

    pub(super) fn actions(&self) -> String {
        format!("volumes/{}/action", self.id)
    }

    pub(super) fn as_volume(&self) -> Row {
        let attachment = self.attachments.first();
        row![
            "name" => self.name,
            "status" => self.status,
            "size_gb" => self.size,
            "zone" => self.availability_zone,
            "attached_to" => attachment.map(|attachment| &attachment.host_name),
            "device" => attachment.map(|attachment| &attachment.device),
            "fault" => self.fault,
            "id" => self.id,
        ]
    }

    pub(super) fn as_snapshot(&self, volumes: &[Self]) -> Row {
        row![
            "name" => self.name,
            "status" => self.status,
            "volume" => volumes.iter().find(|volume| Some(&volume.id) == self.volume_id.as_ref()).map(Self::name),
            "size_gb" => self.size,
            "created" => format!("{:.19}Z", self.created_at),
            "id" => self.id,
        ]
    }
}

impl Kind {
    fn noun(self) -> &'static str {
        match self {
            Self::Volume => "volume",
            Self::Snapshot => "snapshot",
        }
    }

    fn plural(self) -> String {
        format!("{}s", self.noun())
    }

    pub(super) async fn all(self, api: &Api) -> anyhow::Result<Vec<Item>> {
        let items: Vec<Item> = api.list(Service::Storage, &self.plural(), &self.plural()).await?;
        for item in &items {
            api.know(&item.id, item.name()).await;
        }
        Ok(items)
    }

    pub(super) async fn find(self, api: &Api, name: &str) -> anyhow::Result<Item> {
        let found =
            self.all(api).await?.into_iter().filter(|item| item.name() == name || item.id == name).collect();
        let list = if let Self::Volume = self { "list" } else { "snapshot list" };
        let missing = || {
            format!("There is no {} '{name}'. `wellhouse volume {list}` shows those there are.", self.noun())
        };
        at_most_one(&self.plural(), name, found, |item| &item.id)?.with_context(missing)
    }

    pub(super) async fn create(self, api: &Api, name: &str, mut fields: Value) -> anyhow::Result<Item> {
        let is_free = self.all(api).await?.iter().all(|item| item.name() != name);
        ensure!(is_free, "There is a {} '{name}' already. Choose another name.", self.noun());
        fields["name"] = name.into();
        let item = api
            .create(Service::Storage, self.plural(), json!({self.noun(): fields}))
            .read(self.noun())
            .await?;
        self.await_job(api, &item, "Creating").await.map(|()| item)
    }

    pub(super) async fn delete(self, api: &Api, name: &str, consent: Consent) -> anyhow::Result<()> {
        let item = self.find(api, name).await?;
        consent.ask(format!("This deletes the {} '{name}' and its data.", self.noun())).await?;
        api.delete(Service::Storage, format!("{}/{}", self.plural(), item.id)).send().await?;
        self.await_job(api, &item, "Deleting").await?;
        say(format!("Deleted '{name}'."));
        Ok(())
    }

    pub(super) async fn await_job(self, api: &Api, item: &Item, activity: &str) -> anyhow::Result<()> {
        let (path, activity) =
            (format!("{}/{}", self.plural(), item.id), format!("{activity} '{}'", item.name()));
        let mut wait = Wait::new(&activity);
        while let Some(Item { status, fault, .. }) =
            api.get(Service::Storage, &path).find(self.noun()).await?
        {
            match status.as_str() {
                "creating" | "extending" | "deleting" => wait.pause().await?,
                failed if failed.starts_with("error") => {
                    bail!("{activity} failed: {}", fault.unwrap_or_default())
                }
                _ => break,
            }
        }
        Ok(())
    }
}
