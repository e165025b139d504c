//! Copies a server's data on its own host, as it is at one moment, while the server goes on.
//!
//! | the data | how it is copied |
//! | --- | --- |
//! | A volume's image, on reflinks | At one stroke, by the kernel |
//! | Files | In passes, and the server is paused for the last |
//! | Files of which too many bytes change for a pause, without reflinks | By the engine's backup tool |

use std::sync::Arc;

use anyhow::Context;
use wellhouse_engines::ServerHome;
use wellhouse_host_api::commands::LONG_POLL;
use wellhouse_sys::files;
use wellhouse_sys::mirror::Mirror;
use wellhouse_sys::pause::Pause;
use wellhouse_sys::tool::Running;

use crate::pace::PacedOutput;
use crate::server::{LONGEST_TASK, Server, within};

/// About a tenth of a second's copying.
const MOST_BYTES_IN_A_PAUSE: u64 = 128 << 20;
const PASSES: usize = 3;

impl Server {
    /// Afterwards its files hold every commit so far. A server that has no process is left as it is.
    pub(crate) async fn ready_for_snapshot(&self) -> anyhow::Result<()> {
        let flush = within(LONGEST_TASK, async { self.session().await?.flush().await }).await;
        // A sleeper may be stopping or starting just now, and neither has commits that are not in its files.
        let is_resting = self.record.lock().await.resting.is_some();
        Ok(flush.or_else(|error| if is_resting { Ok(()) } else { Err(error) })?)
    }

    pub(crate) fn mirror_to(&self, copy: &ServerHome) -> Mirror {
        Mirror::new(self.home().data(), copy.data(), copy.sandbox.owner(), self.host.has_reflinks)
    }

    /// Fills the empty data directory of `copy`.
    pub(crate) async fn copy_files_to(self: &Arc<Self>, copy: &ServerHome) -> anyhow::Result<()> {
        let mut mirror = self.mirror_to(copy);
        for pass in 0..PASSES {
            let pending;
            (mirror, pending) =
                off_thread(mirror, |mirror| mirror.pass().and_then(|()| mirror.pending_bytes())).await?;
            if pending > MOST_BYTES_IN_A_PAUSE && self.directory.process()?.is_some() {
                // Files that were written just before the copy began may have come to rest by the second.
                if pass == 0 { continue } else { break }
            }
            let _turn = self.pause_turn.lock().await;
            let Some(pause) = Pause::begin(&self.directory.lock()).await? else { continue };
            // One that had no process may have been started meanwhile.
            let is_current;
            (mirror, is_current) =
                off_thread(mirror, |mirror| mirror.pass().and_then(|()| mirror.is_current())).await?;
            if pause.end().await? && is_current {
                return Ok(());
            }
        }
        copy.sandbox.make_directory(&copy.data())?;
        self.dump_to(copy).await
    }

    async fn dump_to(self: &Arc<Self>, copy: &ServerHome) -> anyhow::Result<()> {
        let hold = async {
            let mut session = self.session().await?;
            session.hold_log().await.map(|()| session)
        };
        let ((mut dump, output), engine) =
            (self.dump("The copy", within(LONG_POLL, hold).await?).await?, self.engine()?);
        let (mut unpack, mut input) = Running::sink("Unpacking", engine.unpack(copy)?)?;
        let mut output = std::io::BufReader::with_capacity(1 << 20, PacedOutput(output, dump.pace.clone()));
        let poured = tokio::select! {
            poured = files::blocking(move || Ok(files::pour(&mut output, &mut input)?)) => poured,
            hindrance = dump.hindrance() => return Err(hindrance.into()),
        };
        // A closed pipe only says that the other tool has failed.
        match poured {
            Ok(()) => dump.end().await.and(unpack.end().await)?,
            failed => unpack.end().await.and(failed)?,
        }
        engine.recover(copy, None).await
    }
}

pub(crate) async fn off_thread<T: Send + 'static>(
    mut mirror: Mirror,
    work: fn(&mut Mirror) -> std::io::Result<T>,
) -> anyhow::Result<(Mirror, T)> {
    files::blocking(move || {
        work(&mut mirror).map(|outcome| (mirror, outcome)).context("Cannot copy the files")
    })
    .await
}
