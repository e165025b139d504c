//! What is in the bucket, for users to list and fetch.

use chrono::Utc;
use wellhouse_model::backup::{Backup, File, LogPosition, LogSegment, Series};
use wellhouse_model::identity::{Caller, Role};
use wellhouse_model::{InstanceId, Result, Time};
use wellhouse_store::{Bucket, keys};

use crate::Service;

/// The newest of each series: over a month of them, at the usual lag.
const MOST_SEGMENTS_LISTED: usize = 100_000;

pub struct Download {
    pub bucket: String,
    /// Each with its link.
    pub files: Vec<(File, String)>,
    pub expires: Time,
}

impl Service {
    pub async fn download_backup(&self, caller: &Caller, id: &str) -> Result<Download> {
        let backup = self.stored_backup(caller, id).await?;
        self.download(caller, &Backup::folder(backup.instance, backup.id), &backup.taken()?.files).await
    }

    /// The archived log files of one of the caller's instances, oldest first.
    pub async fn segments(&self, caller: &Caller, instance: InstanceId) -> Result<Vec<LogSegment>> {
        let mut segments = Vec::new();
        for series in self
            .store
            .all(keys::all_series(instance))
            .await?
            .iter()
            .filter(|series| series.project == caller.project)
        {
            let number = series.first.max(series.next.saturating_sub(MOST_SEGMENTS_LISTED as u64));
            let first = LogPosition { series: series.id, number };
            segments
                .extend(self.control.segments_from(instance, first, u64::MAX, MOST_SEGMENTS_LISTED).await?);
        }
        Ok(segments)
    }

    /// `None` if the caller has no such file.
    pub async fn download_segment(
        &self,
        caller: &Caller,
        instance: InstanceId,
        position: LogPosition,
    ) -> Result<Option<Download>> {
        let series = self.store.get(keys::series(instance, position.series)).await?;
        let segment = self.control.segments_from(instance, position, position.number, 1).await?.pop();
        let Some(segment) = segment.filter(|_| series.is_some_and(|series| series.project == caller.project))
        else {
            return Ok(None);
        };
        self.download(caller, &Series::folder(instance, position.series), &[segment.file]).await.map(Some)
    }

    async fn download(&self, caller: &Caller, folder: &str, files: &[File]) -> Result<Download> {
        caller.role.require(Role::Member)?;
        self.record_disclosure().await?;
        let (bucket, expires) = (self.control.bucket().await?, Utc::now() + Bucket::LINKS_LAST);
        let files = files
            .iter()
            .map(|file| (file.clone(), bucket.link_to_get(&format!("{folder}{}", file.name))))
            .collect();
        Ok(Download { bucket: bucket.name().to_owned(), files, expires })
    }
}
