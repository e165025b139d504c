//! What a request may say about where an instance's data comes from.

use serde::Deserialize;
use utoipa::ToSchema;
use wellhouse_model::backup::{Backup, RestorePoint};
use wellhouse_model::identity::Caller;
use wellhouse_model::instance::Instance;
use wellhouse_model::{Error, Result, Secret, Time};
use wellhouse_service::{NewBranch, Service};

/// Where a new instance's data comes from.
#[allow(clippy::large_enum_variant, reason = "one exists at a time")]
pub(crate) enum Origin {
    Nothing,
    /// With the backup that the restore begins with.
    Backup((RestorePoint, Backup)),
    Source(Instance),
    Parent(Instance, NewBranch),
}

/// A backup, or an instance and a time. The datastore is that of the data, unless given.
#[derive(Deserialize, ToSchema)]
pub(super) struct PointChoice {
    /// A backup's id or URL.
    #[serde(rename = "backupRef", alias = "$bare")]
    backup_ref: Option<String>,
    /// The instance may have been deleted.
    instance_id: Option<String>,
    /// As in `2026-01-31T10:41:14.250Z`.
    time: Option<String>,
}

impl PointChoice {
    pub(super) async fn find(&self, service: &Service, caller: &Caller) -> Result<(RestorePoint, Backup)> {
        match (&self.backup_ref, &self.instance_id, &self.time) {
            (Some(reference), None, None) => {
                let backup = service.backup(caller, reference.rsplit('/').next().unwrap_or_default()).await?;
                Ok((RestorePoint::Backup(backup.id.to_string()), backup))
            }
            (None, Some(instance), Some(time)) => {
                let point = RestorePoint::Time(instance.parse()?, moment("restorePoint.time", time)?);
                Ok((point.clone(), service.base_of(caller, &point).await?))
            }
            _ => Err(Error::invalid(
                "'restorePoint' needs a 'backupRef', or else an 'instance_id' and a 'time'.",
            )),
        }
    }
}

/// The flavor, size, datastore and parameters are the source's, unless given. No password of the source's works.
#[derive(Deserialize, ToSchema)]
pub(super) struct BranchChoice {
    /// The source's id or name.
    id: String,
    /// A time that the source can be restored to. Without one, the branch has its present data.
    time: Option<String>,
    /// Its tables have no rows.
    #[serde(default)]
    schema_only: bool,
    /// Statements that root runs before anyone can connect, and again at each reset. They begin in the first database,
    /// and `\connect NAME` goes on in another. If one fails, so does the branch.
    #[serde(default)]
    #[schema(value_type = Vec<String>)]
    sql: Vec<Secret>,
}

impl BranchChoice {
    pub(super) async fn find(&self, service: &Service, caller: &Caller) -> Result<Origin> {
        let time = self.time.as_deref().map(|time| moment("branch_of.time", time)).transpose()?;
        let parent = service.instance(caller, &self.id).await?;
        let branch = NewBranch {
            parent: parent.id,
            time,
            is_schema_only: self.schema_only,
            statements: self.sql.clone(),
        };
        Ok(Origin::Parent(parent, branch))
    }
}

fn moment(field: &str, text: &str) -> Result<Time> {
    text.parse().map_err(|_| Error::invalid(format!("'{field}' must read like 2026-01-31T10:41:14Z.")))
}
