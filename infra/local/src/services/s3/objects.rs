//! A bucket's objects, as plain files under their keys. Each appears whole, and only once it is on the disk.
//!
//! s3s-fs would do this too, but flushes nothing, and copies and hashes each upload a second time. Here a part goes
//! straight to its place in the file, since all but the last have one size.

use std::collections::BTreeMap;
use std::fs::{self, File, Metadata};
use std::io::{Error, ErrorKind, Result, Seek, SeekFrom, Write};
use std::path::{Component, Path, PathBuf};
use std::time::Duration;

use axum::body::Bytes;
use uuid::Uuid;
use wellhouse_host_api::archive::PART_BYTES;

/// As the real bucket's rule does.
const ABANDONED_AFTER: Duration = Duration::from_secs(24 * 60 * 60);

#[derive(Clone)]
pub(super) struct Objects {
    root: PathBuf,
    uploads: PathBuf,
}

impl Objects {
    /// No upload outlives the run that began it.
    pub(super) fn open(root: PathBuf, uploads: PathBuf) -> Result<Self> {
        unless_gone(fs::remove_dir_all(&uploads))?;
        fs::create_dir_all(&uploads)?;
        fs::create_dir_all(&root).map(|()| Self { root, uploads })
    }

    pub(super) fn read(&self, key: &str) -> Result<File> {
        File::open(self.path(key)?)
    }

    pub(super) fn begin(&self) -> Result<Uuid> {
        for entry in fs::read_dir(&self.uploads)? {
            let path = entry?.path();
            let written = unless_gone(path.metadata().and_then(|file| file.modified()))?;
            if written.and_then(|time| time.elapsed().ok()) > Some(ABANDONED_AFTER) {
                unless_gone(fs::remove_file(path))?;
            }
        }
        let upload = Uuid::new_v4();
        File::create_new(self.draft(upload)).map(|_| upload)
    }

    /// Returns its length.
    pub(super) fn write_part(&self, upload: Uuid, index: u16, chunks: &[Bytes]) -> Result<u64> {
        let mut file = File::options().write(true).open(self.draft(upload))?;
        let start = file.seek(SeekFrom::Start(u64::from(index) * PART_BYTES as u64))?;
        chunks.iter().try_for_each(|chunk| file.write_all(chunk))?;
        file.sync_data()?;
        Ok(file.stream_position()? - start)
    }

    pub(super) fn finish(&self, upload: Uuid, part_lengths: &[u64], key: &str) -> Result<()> {
        let (draft, path) = (self.draft(upload), self.path(key)?);
        let is_whole = part_lengths.iter().rev().skip(1).all(|length| *length == PART_BYTES as u64)
            && part_lengths.iter().copied().fold(0, u64::saturating_add) == draft.metadata()?.len();
        if !is_whole {
            return Err(Error::new(ErrorKind::InvalidInput, "The parts do not make up the upload."));
        }
        let folder = path.parent().unwrap_or(&self.root);
        fs::create_dir_all(folder)?;
        fs::rename(draft, &path)?;
        let mut folders = folder.ancestors().take_while(|folder| folder.starts_with(&self.root));
        folders.try_for_each(|folder| File::open(folder)?.sync_all())
    }

    pub(super) fn remove(&self, key: &str) -> Result<()> {
        unless_gone(fs::remove_file(self.path(key)?)).map(drop)
    }

    pub(super) fn list(&self, prefix: &str) -> Result<BTreeMap<String, Metadata>> {
        let mut found = BTreeMap::new();
        for entry in walkdir::WalkDir::new(self.path(prefix.rsplit_once('/').unwrap_or_default().0)?) {
            let described = entry.and_then(|entry| Ok((entry.metadata()?, entry.into_path())));
            let Some((file, path)) = unless_gone(described.map_err(Error::from))? else { continue };
            let key = path.strip_prefix(&self.root).unwrap_or(&path).to_string_lossy();
            if file.is_file() && key.starts_with(prefix) {
                found.insert(key.into_owned(), file);
            }
        }
        Ok(found)
    }

    fn path(&self, key: &str) -> Result<PathBuf> {
        match Path::new(key).components().all(|part| matches!(part, Component::Normal(_))) {
            true => Ok(self.root.join(key)),
            false => Err(Error::new(ErrorKind::InvalidInput, "The key leads out of the bucket.")),
        }
    }

    fn draft(&self, upload: Uuid) -> PathBuf {
        self.uploads.join(upload.to_string())
    }
}

fn unless_gone<T>(outcome: Result<T>) -> Result<Option<T>> {
    match outcome {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        outcome => outcome.map(Some),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn objects(directory: &Path) -> Objects {
        Objects::open(directory.join("bucket"), directory.join("uploads")).unwrap()
    }

    #[test]
    fn parts_in_any_order_make_one_object_and_only_all_of_them_do() {
        let directory = tempfile::tempdir().unwrap();
        let objects = objects(directory.path());
        let (upload, first) = (objects.begin().unwrap(), Bytes::from(vec![1; PART_BYTES]));
        let last = objects.write_part(upload, 1, &["e".into(), "nd".into()]).unwrap();
        assert!(objects.finish(upload, &[last], "a/b").is_err());
        assert!(objects.list("").unwrap().is_empty());
        let lengths = [objects.write_part(upload, 0, std::slice::from_ref(&first)).unwrap(), last];
        objects.finish(upload, &lengths, "a/b").unwrap();
        assert!(fs::read(directory.path().join("bucket/a/b")).unwrap() == [&first[..], b"end"].concat());
        for (prefix, count) in [("", 1), ("a", 1), ("a/", 1), ("a/c", 0), ("c/", 0)] {
            assert_eq!(objects.list(prefix).unwrap().len(), count, "{prefix}");
        }
    }

    #[test]
    fn no_key_leads_out_of_the_bucket() {
        let directory = tempfile::tempdir().unwrap();
        for key in ["../uploads", "a/../../uploads", "/"] {
            assert_eq!(objects(directory.path()).read(key).unwrap_err().kind(), ErrorKind::InvalidInput);
        }
    }
}
