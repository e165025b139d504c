use std::fmt;
use std::time::Duration;

use anyhow::{Context, bail, ensure};
use chrono::{DateTime, SecondsFormat, Utc};
use clap::ArgGroup;
use serde::Deserialize;
use serde_json::{Value, json};

use super::backups::Backup;
use super::create::{Accepted, SMALLEST_FLAVOR, Safety};
use super::size::Size;
use crate::api::{Api, Service};
use crate::instance::Instance;
use crate::moment::moment;
use crate::terminal::{Consent, Wait, print, say};

/// Many times what the archive trails the present by, unless the operator has changed that.
const LONGEST_LAG: Duration = Duration::from_secs(600);

#[derive(clap::Args)]
#[command(group(ArgGroup::new("target").required(true).args(["to", "in_place", "table"])))]
pub(super) struct Restore {
    /// The instance whose data it was
    source: String,
    /// Make a new instance of this name, and print its URL
    #[arg(long, value_name = "NAME")]
    to: Option<String>,
    /// Replace all of the instance's own data
    #[arg(long, conflicts_with_all = ["flavor", "size", "ha", "backup_days", "series"])]
    in_place: bool,
    /// Add a copy of one table under a new name, in MySQL and MariaDB. It can be repeated
    #[arg(long, value_name = "DATABASE.TABLE=NEW", value_parser = table_copy)]
    #[arg(conflicts_with_all = ["backup", "flavor", "size", "ha", "backup_days", "series"])]
    table: Vec<Value>,
    /// A time with its zone, as in 2026-01-31T10:41:14Z, or how long ago, as in 15m [default: the latest there is]
    #[arg(long, value_name = "TIME", value_parser = moment)]
    at: Option<DateTime<Utc>>,
    /// A backup's name or id, in place of a time
    #[arg(long, conflicts_with = "at")]
    backup: Option<String>,
    /// Upgrade the new instance to a later series, as in 17 [default: the one that it ran then]
    #[arg(long)]
    series: Option<String>,
    #[command(flatten)]
    size: Size,
    #[command(flatten)]
    safety: Safety,
}

fn table_copy(text: &str) -> Result<Value, &'static str> {
    let parts = text.split_once('=').and_then(|(old, new)| Some((old.split_once('.')?, new)));
    let ((database, old), new) = parts.ok_or("write it as in shop.orders=orders_before")?;
    Ok(json!({"database": database, "tables": [{"oldName": old, "newName": new}]}))
}

/// Both ends can be restored.
#[derive(Deserialize)]
pub(super) struct Window {
    #[serde(with = "chrono::serde::ts_milliseconds")]
    start_time: DateTime<Utc>,
    #[serde(with = "chrono::serde::ts_milliseconds")]
    end_time: DateTime<Utc>,
}

impl fmt::Display for Window {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{} to {}", spelled(self.start_time), spelled(self.end_time))
    }
}

pub(super) fn spelled(time: DateTime<Utc>) -> String {
    time.to_rfc3339_opts(SecondsFormat::Millis, true)
}

/// The oldest first.
pub(super) async fn windows(api: &Api, instance: &str) -> anyhow::Result<Vec<Window>> {
    let listed = api.get(Service::Rds, format!("instances/{instance}/restore-time"));
    Ok(listed.find("restore_time").await?.unwrap_or_default())
}

enum Point {
    Time(DateTime<Utc>),
    Backup(Box<Backup>),
}

impl fmt::Display for Point {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Time(time) => write!(formatter, "as it was at {}", spelled(*time)),
            Self::Backup(backup) => {
                write!(formatter, "as in the backup '{}' of {}Z", backup.name, backup.created)
            }
        }
    }
}

/// An instance that exists, or one that only its backups still tell of.
struct Source {
    name: String,
    id: String,
    living: Option<Instance>,
    /// The newest first.
    backups: Vec<Backup>,
}

impl Source {
    async fn find(api: &Api, name: &str) -> anyhow::Result<Self> {
        let (living, mut backups) = tokio::try_join!(api.find_instance(name), Backup::all(api))?;
        let is_its =
            |backup: &&Backup| backup.instance_id == name || backup.instance_name.as_deref() == Some(name);
        let id = living
            .as_ref()
            .map(|instance| &instance.id)
            .or(backups.iter().find(is_its).map(|backup| &backup.instance_id));
        let id = id.cloned().with_context(|| {
            format!("There is no instance '{name}', and no backup of one. `wellhouse db backup list` shows what can be restored.")
        })?;
        if backups.iter().filter(is_its).any(|backup| backup.instance_id != id) {
            say(format!(
                "Several instances have had the name '{name}'. This is the latest, {id}; give an id for another."
            ));
        }
        backups.retain(|backup| backup.instance_id == id);
        let name = living.as_ref().map_or(name, |instance| &instance.name).to_owned();
        api.know(&id, &name).await;
        Ok(Self { name, id, living, backups })
    }

    /// Waits if the log up to that time is still being archived.
    async fn await_restorable(&self, api: &Api, time: DateTime<Utc>) -> anyhow::Result<()> {
        ensure!(time < Utc::now() + Duration::from_secs(5), "{} is in the future.", spelled(time));
        // A sleeper archives nothing until it is woken, not even that nothing has happened.
        let sleeper = self.living.as_ref().filter(|instance| instance.sleep_after_seconds.is_some());
        let due = sleeper.map_or(time, |_| Utc::now()) + LONGEST_LAG;
        let mut wait = Wait::new("Waiting for the log up to that time to be archived");
        loop {
            let windows = windows(api, &self.id).await?;
            if windows.iter().any(|window| (window.start_time..=window.end_time).contains(&time)) {
                return Ok(());
            }
            let has_begun =
                self.backups.iter().any(|backup| backup.automatic && backup.created <= spelled(time));
            let may_come = self.living.as_ref().is_some_and(|instance| !instance.stopped)
                && has_begun
                && Utc::now() < due;
            if !may_come || windows.last().is_some_and(|window| window.end_time > time) {
                let listed = Vec::from_iter(windows.iter().map(Window::to_string)).join(", or ");
                let others = if listed.is_empty() {
                    "It has no archived log".into()
                } else {
                    format!("Choose from {listed}")
                };
                bail!("'{}' cannot be restored to {}. {others}.", self.name, spelled(time));
            }
            if let Some(sleeper) = sleeper {
                api.post(Service::Database, sleeper.path("action"), json!({"start": {}}))
                    .repeatable(true)
                    .send()
                    .await?;
            }
            wait.pause().await?;
        }
    }
}

pub(super) async fn await_restorable(api: &Api, source: &str, time: DateTime<Utc>) -> anyhow::Result<()> {
    Source::find(api, source).await?.await_restorable(api, time).await
}

impl Restore {
    pub(super) async fn run(self, api: &Api, consent: Consent) -> anyhow::Result<()> {
        let (source, name) = (Source::find(api, &self.source).await?, &self.source);
        let point = self.point(api, &source).await?;
        if let Some(copy) = &self.to {
            return self.restore_as(api, &source, &point, copy).await;
        }
        let gone = || format!("'{name}' has been deleted. Restore it with --to {name}.");
        let instance =
            api.await_idle(source.living.with_context(gone)?, format!("Waiting for '{name}'")).await?;
        let request = match (&point, self.in_place) {
            (Point::Time(time), false) => {
                let body = json!({"restoreTime": time.timestamp_millis(), "restoreTables": self.table});
                api.post(Service::Rds, instance.path("restore/tables"), body)
            }
            (Point::Backup(_), false) => {
                bail!("Single tables are restored from the log, and '{name}' has none archived.")
            }
            (point, true) => {
                consent
                    .ask(format!(
                        "This replaces all data and users in '{name}' with what it had {}.",
                        point.to_string().trim_start_matches("as it was ")
                    ))
                    .await?;
                let from = match point {
                    Point::Time(time) => {
                        json!({"instance_id": source.id, "type": "timestamp", "restore_time": time.timestamp_millis()})
                    }
                    Point::Backup(backup) => {
                        json!({"instance_id": source.id, "type": "backup", "backup_id": backup.id})
                    }
                };
                api.post(
                    Service::Rds,
                    "instances/recovery",
                    json!({"source": from, "target": {"instance_id": instance.id}}),
                )
            }
        };
        api.run_job(request, format!("Restoring '{name}'")).await?;
        say(format!(
            "Restored {} {point}.",
            if self.in_place { format!("'{name}'") } else { "the tables".into() }
        ));
        Ok(())
    }

    async fn restore_as(&self, api: &Api, source: &Source, point: &Point, copy: &str) -> anyhow::Result<()> {
        let (living, newest) = (source.living.as_ref(), source.backups.first());
        let own_flavor = living
            .map(|instance| instance.flavor.id.clone())
            .or(newest.and_then(|backup| backup.flavor_id.clone()));
        let own_size =
            living.map(|instance| instance.volume.size).or(newest.map(|backup| backup.volume_size));
        let mut fields = json!({
            "name": copy,
            "flavorRef": self.size.flavor(api).await?.or(own_flavor).unwrap_or(SMALLEST_FLAVOR.into()),
            "volume": {"gigabytes": self.size.size.or(own_size)},
            "managed_root_password": true,
            "datastore": {"version": self.series},
            "restorePoint": match point {
                Point::Time(time) => json!({"instance_id": source.id, "time": spelled(*time)}),
                Point::Backup(backup) => json!({"backupRef": backup.id}),
            },
        });
        self.safety.apply(&mut fields);
        let login = Accepted::request(api, fields).await?.built(api).await?;
        say(format!("'{copy}' is '{}' {point}.", self.source));
        Ok(print(login.url(None))?)
    }

    async fn point(&self, api: &Api, source: &Source) -> anyhow::Result<Point> {
        if let Some(name) = &self.backup {
            return Backup::among(api, source.backups.clone(), name)
                .await
                .map(|backup| Point::Backup(backup.into()));
        }
        let Some(time) = self.at else {
            let latest = windows(api, &source.id).await?.last().map(|window| window.end_time);
            let newest = source.backups.iter().find(|backup| backup.status == "COMPLETED");
            let is_later = |backup: &&Backup| latest.is_none_or(|latest| backup.created > spelled(latest));
            let point = newest
                .filter(is_later)
                .cloned()
                .map(|backup| Point::Backup(backup.into()))
                .or(latest.map(Point::Time));
            return point.with_context(|| format!("'{}' has no backup to restore.", self.source));
        };
        source.await_restorable(api, time).await.map(|()| Point::Time(time))
    }
}

#[test]
fn a_time_needs_its_zone() {
    let meant = DateTime::from_timestamp(1_769_856_060, 0);
    for text in [
        "2026-01-31T10:41:00Z",
        "2026-01-31 11:41+01:00",
        "2026-01-31 10:41:00.000+00",
        "2026-01-31 10:41:00 UTC",
    ] {
        assert_eq!(moment(text).ok(), meant, "{text}");
    }
    assert!(
        ["2026-01-31 10:41:00", "yesterday", "", "15", "99999999999y"]
            .into_iter()
            .all(|text| moment(text).is_err())
    );
    assert_eq!(
        ["15m", "15m ago"]
            .map(|text| (Utc::now() + Duration::from_secs(1) - moment(text).unwrap()).num_minutes()),
        [15; 2]
    );
}
