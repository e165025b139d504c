use std::collections::{BTreeMap, BTreeSet};

use wellhouse_model::backup::{Backup, File, Series};
use wellhouse_model::{InstanceId, Result};
use wellhouse_store::{Bucket, keys};

use super::{Findings, Records};
use crate::Service;

/// S3's own limit.
const KEYS_AT_ONCE: usize = 1000;

pub(super) async fn check(service: &Service, records: &Records, findings: &mut Findings) -> Result<()> {
    let (store, objects) = (&service.store, Objects::list(service).await?);
    let mut folders = BTreeSet::new();
    for backup in &records.backups {
        let folder = Backup::folder(backup.instance, backup.id);
        for file in backup.taken().iter().flat_map(|taken| &taken.files) {
            if let Some(flaw) = objects.flaw(&folder, file) {
                findings.add("backup", backup.id, format!("The bucket {flaw} its file {}.", file.name));
            }
        }
        if let Some(damage) = backup.damage.as_ref().filter(|_| backup.taken().is_ok()) {
            findings.add("backup", backup.id, format!("It was found damaged. {damage}"));
        }
        // What a failed one had sent stays with it until it is deleted.
        folders.insert(folder);
    }

    let owner = |key: &String| key.split('/').next()?.parse::<InstanceId>().ok();
    let scheduled = store.all(keys::schedules()).await?.into_iter().map(|schedule| schedule.instance);
    for instance in BTreeSet::from_iter(objects.0.keys().filter_map(owner).chain(scheduled)) {
        let segments = store.all(keys::segments(instance)).await?;
        for series in store.all(keys::all_series(instance)).await? {
            let folder = Series::folder(instance, series.id);
            let own = segments.iter().filter(|segment| segment.position.series == series.id);
            let files = BTreeMap::from_iter(own.map(|segment| (segment.position.number, &segment.file)));
            let flaw = |number| match files.get(&number) {
                None => Some("lacks"),
                Some(file) => objects
                    .flaw(&folder, file)
                    .or(series.damaged.get(&number).map(|_| "has a damaged copy of")),
            };
            if let Some((number, flaw)) =
                (series.first..series.next).find_map(|number| Some((number, flaw(number)?)))
            {
                findings.add(
                    "instance",
                    instance,
                    format!("The bucket {flaw} log file {number} of {folder}."),
                );
            }
            folders.insert(folder);
        }
    }

    for key in objects.0.keys().filter(|key| owner(key).is_none_or(|instance| !records.has_job(instance))) {
        let folder = key.rfind('/').map_or(key.as_str(), |slash| &key[..=slash]);
        if !folders.contains(folder) && !folder.starts_with(Bucket::CONTROL_FOLDER) {
            findings.add("bucket", folder, "No record accounts for it.");
        }
    }
    Ok(())
}

/// Each key in the bucket, with its object's size.
struct Objects(BTreeMap<String, u64>);

impl Objects {
    async fn list(service: &Service) -> Result<Self> {
        let (bucket, mut all) = (service.control.bucket().await?, BTreeMap::<String, u64>::new());
        loop {
            let more = bucket.objects("", all.keys().next_back().map(String::as_str), KEYS_AT_ONCE).await?;
            if more.is_empty() {
                return Ok(Self(all));
            }
            all.extend(more);
        }
    }

    /// Completes "The bucket … the file".
    fn flaw(&self, folder: &str, file: &File) -> Option<&'static str> {
        match self.0.get(&format!("{folder}{}", file.name)) {
            None => Some("lacks"),
            Some(bytes) => (*bytes != file.bytes).then_some("has the wrong length for"),
        }
    }
}
