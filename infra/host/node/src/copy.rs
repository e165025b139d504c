//! Gives a follower its data, straight from its upstream's host.

use std::fs;
use std::io::Write;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context as _;
use axum::body::Bytes;
use futures::future::BoxFuture;
use futures::{FutureExt, Stream, TryStreamExt};
use tokio::io::AsyncReadExt;
use tokio::sync::mpsc;
use tokio::time::timeout;
use wellhouse_host_api::commands::{LONG_POLL, NodeSpec};
use wellhouse_host_api::replication::Upstream;
use wellhouse_model::{Context, JobId, Result};

use crate::peer::{PeerClient, Standing};
use crate::record::Record;
use crate::replication::ReplicationRole;
use crate::server::{Server, within};
use wellhouse_engines::{ServerHome, ServicePasswords};
use wellhouse_sys::files::{self, unless_missing};
use wellhouse_sys::flush;
use wellhouse_sys::sandbox::SERVER;
use wellhouse_sys::tool::Running;

const LONGEST_SILENCE: Duration = Duration::from_secs(15 * 60);
const CHUNK_BYTES: usize = 1 << 20;

pub(crate) struct Copying {
    of: Option<(Upstream, Option<JobId>)>,
    pub(crate) work: BoxFuture<'static, anyhow::Result<Fetched>>,
}

pub(crate) struct Fetched {
    /// See [`InstanceStorage::path`](wellhouse_isolation::InstanceStorage::path).
    path: PathBuf,
    passwords: ServicePasswords,
    spec: NodeSpec,
}

impl Copying {
    pub(crate) fn begin(server: &Arc<Server>, spec: &NodeSpec) -> Self {
        let (server, own) = (server.clone(), spec.clone());
        Self {
            of: spec.upstream().map(|upstream| (upstream, spec.data)),
            work: async move { server.fetch_copy(own).await }.boxed(),
        }
    }

    pub(crate) fn suits(&self, spec: &NodeSpec) -> bool {
        self.of == spec.upstream().map(|upstream| (upstream, spec.data))
    }
}

impl Record {
    pub(crate) fn needs_copy(&self) -> bool {
        let has_data = self.launched.is_some() || self.copied_in > 0;
        self.spec.upstream().is_some_and(|upstream| {
            !has_data || self.data != self.spec.data || self.copied_in < upstream.fresh_from
        })
    }
}

/// The upstream's side. The stream ends in an error unless the engine's tool has succeeded.
pub(crate) async fn give(
    server: Arc<Server>,
    replication: Arc<ReplicationRole>,
) -> Result<(ServicePasswords, impl Stream<Item = anyhow::Result<Bytes>> + use<>)> {
    let hold = async {
        let mut session = server.session().await?;
        session.check_copyable().await?;
        session.hold_log().await.map(|()| session)
    };
    let (dump, output) = server.dump("The copy", within(LONG_POLL, hold).await?).await?;
    let output = tokio::net::unix::pipe::Receiver::from_file(output).or_internal("start a copy")?;
    let chunks = futures::stream::try_unfold((dump, output), async |(mut dump, mut output)| {
        let mut chunk = Vec::with_capacity(CHUNK_BYTES);
        dump.pace.set_awaited(true);
        let length = tokio::select! {
            length = output.read_buf(&mut chunk) => length?,
            hindrance = dump.hindrance() => return Err(hindrance.into()),
        };
        dump.pace.set_awaited(false);
        if length == 0 { dump.end().await.map(|()| None) } else { Ok(Some((chunk.into(), (dump, output)))) }
    });
    replication.copy_failure.send_replace(None);
    let passwords = server.home().passwords;
    let note = move |error: &anyhow::Error| {
        tracing::warn!(%error, "a copy failed");
        replication.copy_failure.send_replace(Some(server.directory.without_paths(&error.to_string())));
    };
    Ok((passwords, chunks.inspect_err(note)))
}

impl Server {
    async fn fetch_copy(&self, spec: NodeSpec) -> anyhow::Result<Fetched> {
        let (upstream, engine) = (PeerClient::of_upstream(&spec)?, self.engine()?);
        upstream.await_standing().await?;

        self.clear_copy().await?;
        let place = files::private_directory(&self.directory.incoming_copy())?;
        let storage = self.host.isolation.storage_in(&place);
        storage.create(spec.volume_gb).await?;
        // The upstream may have to spool it first, and gives that up itself if it gets no further.
        let (passwords, mut stream) = tokio::select! {
            answer = upstream.copy() => answer?,
            error = upstream.lost_for(LONGEST_SILENCE) => return Err(error.into()),
        };
        let home = ServerHome::empty(place.join(SERVER), passwords, self.sandbox.clone())?;
        let home = ServerHome { lower_case_names: spec.lower_case_names, ..home };

        let (sender, mut chunks) = mpsc::channel::<Bytes>(16);
        let (mut unpack, mut writer) = Running::sink("Unpacking", engine.unpack(&home)?)?;
        let write = files::blocking(move || {
            Ok(std::iter::from_fn(|| chunks.blocking_recv())
                .try_for_each(|chunk| writer.write_all(&chunk))?)
        });
        let receive = async move {
            while let Some(chunk) = timeout(LONGEST_SILENCE, stream.chunk()).await?.context("It broke off")?
                && sender.send(chunk).await.is_ok()
            {}
            anyhow::Ok(())
        };
        // A closed pipe only says that the tool has failed.
        let (received, written) = tokio::join!(receive, write);
        if received.is_err()
            && let Ok(Standing { copy_failure: Some(reason), .. }) = upstream.standing().await
        {
            anyhow::bail!(reason);
        }
        received.and(unpack.end().await).and(written)?;
        engine.prepare_copy(&home).await?;

        let path = place.join("whole");
        storage.close().await?;
        flush::commit(&storage.path(), &path).await?;
        Ok(Fetched { path, passwords: home.passwords, spec })
    }

    /// No server may be running. If this is interrupted, the record says that there is no data, and it is copied again.
    pub(crate) async fn install(&self, Fetched { path, passwords, spec }: Fetched) -> anyhow::Result<()> {
        self.engine()?.clear_up(&self.home()).await?;
        self.amend(|record| {
            (record.launched, record.copied_in, record.proof, record.follows) = (None, 0, None, true);
            (record.swap, record.next_log, record.log_shift) = (None, None, 0);
        })
        .await?;
        let live = self.free_data().await?;
        unless_missing(fs::rename(&live, path.with_file_name("replaced")))?;
        files::rename(&path, &live)?;
        self.amend(|record| {
            (record.passwords, record.data, record.copied_in) =
                (passwords.clone(), spec.data, spec.generation)
        })
        .await?;
        self.passwords.send_replace(passwords);
        self.clear_copy().await
    }

    pub(crate) async fn clear_copy(&self) -> anyhow::Result<()> {
        let place = self.directory.incoming_copy();
        let storage = self.host.isolation.storage_in(&place);
        files::blocking(move || {
            storage.abandon()?;
            Ok(unless_missing(fs::remove_dir_all(place)).map(drop)?)
        })
        .await
    }
}
