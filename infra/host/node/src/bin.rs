//! The recycle bin: the directories of deleted nodes. It takes only room that nothing else needs.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use anyhow::ensure;
use tokio::sync::Mutex;
use wellhouse_model::InstanceId;
use wellhouse_sys::files::{self, unless_missing};
use wellhouse_sys::layout::NodeDirectory;

use crate::record::Record;

const MOST_ENTRIES: usize = 1000;
/// A tenth of a smaller disk.
const KEPT_FREE_BYTES: u64 = 20 << 30;

#[derive(Clone, Copy)]
struct Measure {
    /// It has no record, since it was being erased.
    is_remnant: bool,
    /// Seconds and nanoseconds. To rename a directory sets this time.
    came: (i64, i64),
    bytes: u64,
}

impl Measure {
    fn of(entry: &NodeDirectory) -> anyhow::Result<Self> {
        let (found, is_remnant) = (fs::metadata(entry.path())?, !entry.record().try_exists()?);
        Ok(Self {
            is_remnant,
            came: (found.ctime(), found.ctime_nsec()),
            bytes: files::used_bytes(entry.path()),
        })
    }
}

pub struct Bin {
    host: PathBuf,
    /// An entry does not change, so it is measured once. This is held by whoever moves or erases one.
    measured: Mutex<BTreeMap<InstanceId, Measure>>,
}

impl Bin {
    pub fn new(host: &Path) -> Self {
        Self { host: host.to_owned(), measured: Mutex::default() }
    }

    pub fn entries(&self) -> anyhow::Result<Vec<InstanceId>> {
        files::ids_in(&self.host.join(NodeDirectory::BIN))
    }

    pub(crate) fn entry(&self, id: InstanceId) -> NodeDirectory {
        NodeDirectory::recycled(&self.host, id)
    }

    /// Does nothing if the node has no directory.
    pub(crate) async fn put(&self, id: InstanceId) -> anyhow::Result<()> {
        let (_turn, node, entry) =
            (self.measured.lock().await, NodeDirectory::new(&self.host, id), self.entry(id));
        files::blocking(move || if node.exists() { node.move_to(&entry) } else { Ok(()) }).await
    }

    /// `record` is written first, so that the node never starts under the spec that it was deleted with.
    pub(crate) async fn take_out(&self, id: InstanceId, record: Record) -> anyhow::Result<Record> {
        let (mut measured, node, entry) =
            (self.measured.lock().await, NodeDirectory::new(&self.host, id), self.entry(id));
        measured.remove(&id);
        files::blocking(move || {
            ensure!(entry.record().try_exists()?, "It has just left the recycle bin");
            files::write_state(&entry.record(), &record)?;
            entry.move_to(&node).map(|()| record)
        })
        .await
    }

    pub(crate) async fn erase(&self, id: InstanceId) -> anyhow::Result<()> {
        if self.entry(id).exists() {
            let mut measured = self.measured.lock().await;
            measured.remove(&id);
            self.erase_entry(id).await?;
        }
        Ok(())
    }

    /// Erases the oldest entries until the bin is within its bounds, and the disk has room for `needed_bytes`. It erases
    /// nothing for a need that it cannot meet.
    pub(crate) async fn make_room(&self, needed_bytes: u64) -> anyhow::Result<()> {
        let mut measured = self.measured.lock().await;
        let entries = self.entries()?;
        measured.retain(|id, _| entries.contains(id));
        for id in entries {
            if let (Entry::Vacant(place), entry) = (measured.entry(id), self.entry(id)) {
                place.insert(files::blocking(move || Measure::of(&entry)).await?);
            }
        }
        let room = || {
            rustix::fs::statvfs(&self.host)
                .map(|disk| (disk.f_blocks * disk.f_frsize, disk.f_bavail * disk.f_frsize))
        };
        let held = |measured: &BTreeMap<_, Measure>| measured.values().map(|entry| entry.bytes).sum::<u64>();
        if room()?.1 + held(&measured) < needed_bytes {
            return Ok(());
        }
        while let Some((&oldest, first)) =
            measured.iter().min_by_key(|(_, entry)| (!entry.is_remnant, entry.came))
        {
            // The largest does not count, or one large instance would push out all the others and then itself.
            let ((size, free), largest) =
                (room()?, measured.values().map(|entry| entry.bytes).fold(0, u64::max));
            let is_small = measured.len() <= MOST_ENTRIES && held(&measured) - largest <= size / 4;
            if !first.is_remnant && is_small && free >= needed_bytes + KEPT_FREE_BYTES.min(size / 10) {
                break;
            }
            tracing::warn!(node = %oldest, "a deleted instance leaves the recycle bin early, to make room");
            measured.remove(&oldest);
            self.erase_entry(oldest).await?;
        }
        Ok(())
    }

    /// The record goes first, so that no entry is brought back with a part of its data. This needs no free space.
    async fn erase_entry(&self, id: InstanceId) -> anyhow::Result<()> {
        let entry = self.entry(id);
        files::blocking(move || {
            if unless_missing(fs::remove_file(entry.record()))?.is_some() {
                fs::File::open(entry.path())?.sync_all()?;
            }
            entry.remove()
        })
        .await
    }
}
