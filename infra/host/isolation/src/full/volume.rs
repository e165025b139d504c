//! A file system of a fixed size in a sparse file. It is XFS, which can grow while it is mounted and full.

use crate::interface::InstanceStorage;
use async_trait::async_trait;
use std::fs::{self, File};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use anyhow::Context;
use rustix::mount::{MountFlags, UnmountFlags, mount, unmount};

use wellhouse_sys::files::{self, is_mount_point, unless_missing};
use wellhouse_sys::sandbox::SERVER;
use wellhouse_sys::tool;

/// The engines extend their files by up to this much at once, so with less they may already be failing.
const FULL_BELOW_BYTES: u64 = 64 << 20;

#[derive(Clone)]
pub(crate) struct XfsImage {
    image: PathBuf,
    mount_point: PathBuf,
}

impl XfsImage {
    pub(crate) fn in_directory(directory: &Path) -> Self {
        Self { image: directory.join("volume.img"), mount_point: directory.join(SERVER) }
    }

    /// The image appears whole or not at all.
    async fn format(&self, gigabytes: u64) -> anyhow::Result<()> {
        let draft = self.image.with_extension("draft");
        File::options()
            .write(true)
            .create(true)
            .truncate(true)
            .mode(0o600)
            .open(&draft)?
            .set_len(gigabytes << 30)?;
        // Left to itself, it would take up to 2 GB of the host's disk for its log.
        let options = ["-q", "-m", "reflink=0", "-s", "size=4096", "-l", "size=64m"];
        tool::run(tool::named("mkfs.xfs")?.args(options).arg(&draft)).await?;
        wellhouse_sys::flush::commit(&draft, &self.image).await
    }

    pub(crate) async fn mount(&self) -> anyhow::Result<()> {
        if is_mount_point(&files::private_directory(&self.mount_point)?) {
            return Ok(());
        }
        // A branch's has the UUID of its parent's.
        let options = ["-t", "xfs", "-o", "loop,noatime,nosuid,nodev,noexec,nouuid"];
        tool::run(tool::named("mount")?.args(options).args([&self.image, &self.mount_point])).await?;
        // Otherwise each page is cached twice, and the second time at nobody's expense.
        if let Err(error) = self.tell_device("--direct-io=on").await {
            tracing::warn!(error = format!("{error:#}"), "a volume goes through the host's cache");
        }
        Ok(())
    }

    /// Covers a directory of the volume with a little memory.
    pub(super) fn keep_in_memory(&self, name: &str) -> anyhow::Result<()> {
        let directory = files::private_directory(&self.mount_point.join(name))?;
        if !is_mount_point(&directory) {
            let flags = MountFlags::NOSUID | MountFlags::NODEV | MountFlags::NOEXEC;
            mount("tmpfs", &directory, "tmpfs", flags, c"mode=700,size=1m,nr_inodes=64")?;
        }
        Ok(())
    }

    /// Enlarges the volume, or finishes a growth that was interrupted. It never shrinks it.
    pub(super) async fn grow(&self, gigabytes: u64) -> anyhow::Result<()> {
        let image = File::options().write(true).open(&self.image)?;
        if image.metadata()?.len() < gigabytes << 30 {
            files::blocking(move || Ok(image.set_len(gigabytes << 30).and_then(|()| image.sync_all())?))
                .await?;
        }
        self.tell_device("--set-capacity").await?;
        tool::run(tool::named("xfs_growfs")?.arg(&self.mount_point)).await.map(drop)
    }

    /// The loop device goes by itself when the last open file has.
    pub(crate) fn unmount(&self) -> anyhow::Result<()> {
        if is_mount_point(&self.mount_point) {
            unmount(&self.mount_point, UnmountFlags::DETACH).context("Cannot unmount a volume")?;
        }
        // This also ends the copies of the mount in namespaces that were made since.
        Ok(unless_missing(fs::remove_dir(&self.mount_point)).map(drop)?)
    }

    /// The number of its loop device, as in `7:3`.
    pub(super) fn device(&self) -> anyhow::Result<String> {
        anyhow::ensure!(is_mount_point(&self.mount_point), "The volume is not mounted");
        let number = self.mount_point.metadata()?.dev();
        Ok(format!("{}:{}", rustix::fs::major(number), rustix::fs::minor(number)))
    }

    async fn tell_device(&self, option: &str) -> anyhow::Result<()> {
        let known_as = fs::read_link(format!("/sys/dev/block/{}", self.device()?))?;
        let name = known_as.file_name().context("The volume's device has no name")?;
        tool::run(tool::named("losetup")?.arg(option).arg(Path::new("/dev").join(name))).await.map(drop)
    }
}

#[async_trait]
impl InstanceStorage for XfsImage {
    async fn create(&self, gigabytes: u64) -> anyhow::Result<()> {
        self.image.parent().map(files::private_directory).transpose()?;
        if !self.image.try_exists()? {
            self.format(gigabytes).await?;
        }
        self.mount().await
    }

    /// The kernel lets no write into the image meanwhile, so the copy is as a loss of power would leave it.
    async fn reflink_from(&self, original: &dyn InstanceStorage) -> anyhow::Result<bool> {
        self.image.parent().map(files::private_directory).transpose()?;
        let (from, to) = (original.path(), self.image.clone());
        files::blocking(move || {
            // Not every engine flushes all its tables by itself.
            if let Some(mounted) = unless_missing(File::open(from.with_file_name(SERVER)))? {
                rustix::fs::syncfs(mounted)?;
            }
            Ok(wellhouse_sys::mirror::reflink_file(&from, &to)?)
        })
        .await?;
        self.mount().await.map(|()| true)
    }

    async fn close(&self) -> anyhow::Result<()> {
        let volume = self.clone();
        files::blocking(move || {
            rustix::fs::syncfs(File::open(&volume.mount_point)?)?;
            volume.unmount()
        })
        .await
    }

    fn abandon(&self) -> anyhow::Result<()> {
        if is_mount_point(&self.mount_point) { self.unmount() } else { Ok(()) }
    }

    fn path(&self) -> PathBuf {
        self.image.clone()
    }

    fn enforces_size(&self) -> bool {
        true
    }

    fn is_full(&self) -> bool {
        let is_low = |space: rustix::fs::StatVfs| space.f_bavail * space.f_frsize < FULL_BELOW_BYTES;
        is_mount_point(&self.mount_point) && rustix::fs::statvfs(&self.mount_point).is_ok_and(is_low)
    }
}
