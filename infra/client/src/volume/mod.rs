//! The verbs of `wellhouse volume`.

mod attach;
mod item;

use std::process::ExitCode;

use serde_json::json;

use self::item::{Item, Kind};
use crate::Surroundings;
use crate::api::{Api, Service};
use crate::table::Format;
use crate::terminal::{Consent, print, say};

#[derive(clap::Args)]
pub struct VolumeCommand {
    #[command(flatten)]
    consent: Consent,
    #[command(subcommand)]
    verb: Verb,
}

#[derive(clap::Subcommand)]
enum Verb {
    /// Create a volume, and print its id
    Create {
        name: String,
        /// A copy has its source's size unless this is larger
        #[arg(long, value_name = "GB", required_unless_present_any = ["snapshot", "copy_of"])]
        size: Option<u64>,
        /// Fill it from this snapshot
        #[arg(long)]
        snapshot: Option<String>,
        /// Fill it from this volume
        #[arg(long, value_name = "VOLUME", conflicts_with = "snapshot")]
        copy_of: Option<String>,
        /// The availability zone
        #[arg(long)]
        zone: Option<String>,
    },
    /// List the project's volumes
    List(Format),
    /// Show a volume
    Show {
        name: String,
        #[command(flatten)]
        format: Format,
    },
    /// Make a volume a block device of this machine, and print the device's path
    Attach(attach::Attach),
    /// Disconnect a volume. Unmount it first
    Detach { name: String },
    /// Enlarge a volume that is not attached
    Resize {
        name: String,
        #[arg(long, value_name = "GB")]
        size: u64,
    },
    /// Delete a volume and its data
    Delete { name: String },
    /// Manage snapshots
    #[command(subcommand)]
    Snapshot(SnapshotVerb),
}

#[derive(clap::Subcommand)]
enum SnapshotVerb {
    /// Take a snapshot, and print its id. Of an attached volume, it is like a loss of power
    Create { volume: String, name: String },
    /// List the project's snapshots
    List(Format),
    /// Delete a snapshot
    Delete { name: String },
}

impl VolumeCommand {
    pub async fn run(self, surroundings: &Surroundings) -> anyhow::Result<ExitCode> {
        let (api, consent) = (&Api::of_user(surroundings.data_dir.as_deref())?, self.consent);
        let volume = async |name: &str| Kind::Volume.find(api, name).await;
        match self.verb {
            Verb::Attach(attach) => return attach.run(api).await,
            Verb::Detach { name } => attach::detach(api, &volume(&name).await?, consent).await?,
            Verb::Create { name, size, snapshot, copy_of, zone } => {
                let mut fields = json!({"size": size, "availability_zone": zone});
                for (kind, field, source) in
                    [(Kind::Snapshot, "snapshot_id", snapshot), (Kind::Volume, "source_volid", copy_of)]
                {
                    if let Some(source) = source {
                        fields[field] = kind.find(api, &source).await?.id.into();
                    }
                }
                print(Kind::Volume.create(api, &name, fields).await?.id)?;
            }
            Verb::List(format) => {
                let rows = Kind::Volume.all(api).await?.iter().map(Item::as_volume).collect();
                format.print(
                    rows,
                    "There are no volumes. `wellhouse volume create NAME --size GB` makes one.",
                )?;
            }
            Verb::Show { name, format } => format.print_one(volume(&name).await?.as_volume())?,
            Verb::Resize { name, size } => {
                let volume = volume(&name).await?;
                api.post(Service::Storage, volume.actions(), json!({"os-extend": {"new_size": size}}))
                    .send()
                    .await?;
                Kind::Volume.await_job(api, &volume, "Enlarging").await?;
                say(format!("'{name}' has {size} GB."));
            }
            Verb::Delete { name } => Kind::Volume.delete(api, &name, consent).await?,
            Verb::Snapshot(SnapshotVerb::Create { volume: source, name }) => {
                let fields = json!({"volume_id": volume(&source).await?.id, "force": true});
                print(Kind::Snapshot.create(api, &name, fields).await?.id)?;
            }
            Verb::Snapshot(SnapshotVerb::List(format)) => {
                let (snapshots, volumes) = tokio::try_join!(Kind::Snapshot.all(api), Kind::Volume.all(api))?;
                format.print(
                    snapshots.iter().map(|snapshot| snapshot.as_snapshot(&volumes)).collect(),
                    "There are no snapshots.",
                )?;
            }
            Verb::Snapshot(SnapshotVerb::Delete { name }) => {
                Kind::Snapshot.delete(api, &name, consent).await?
            }
        }
        Ok(ExitCode::SUCCESS)
    }
}
