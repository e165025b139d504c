//! What is done to restored data, in a scratch server.

use std::io::BufReader;

use wellhouse_model::backup::LogSegment;
use wellhouse_sys::fault::HostFault;
use wellhouse_sys::sandbox::TMP;
use wellhouse_sys::tool::{self, Running};

use super::client::client;
use super::connection::Connection;
use super::decoded;
use super::dialect::{Dialect, Tool};
use super::replay::{FileEnd, Replay};
use super::sql;
use crate::{ArchivedLogs, ServerHome, words};

/// Replays what follows `held`. The files pass from the bucket through the engine's decoder to the server, and none
/// is written to the disk.
pub(crate) async fn replay<D: Dialect>(
    engine: &D,
    home: &ServerHome,
    logs: &dyn ArchivedLogs,
    held: D::History,
) -> anyhow::Result<()> {
    let mut segments = logs.segments().iter();
    while segments.len() > 0 {
        if replay_in_one_session(engine, home, logs, &mut segments, held.clone()).await? == FileEnd::Over {
            break;
        }
    }
    Ok(())
}

/// Takes `segments` up to the first that was not closed, and returns how the last one ended.
async fn replay_in_one_session<D: Dialect>(
    engine: &D,
    home: &ServerHome,
    logs: &dyn ArchivedLogs,
    segments: &mut std::slice::Iter<'_, LogSegment>,
    held: D::History,
) -> anyhow::Result<FileEnd> {
    let decoder = home
        .tool(engine.program(Tool::LogDecoder)?, words("--no-defaults -"), &[TMP], &[])?
        .env("TMPDIR", ".");
    let loader =
        client(home, engine.program(Tool::Client)?, "--binary-mode --comments --max-allowed-packet=1G", &[])?;
    let ((events, sink), (mut loader, statements)) =
        (tool::wide_pipe()?, Running::sink("The replay", loader)?);
    let (decoded, output) = tool::wide_pipe()?;
    let mut decoder = Running::start("The log's decoder", decoder, events.into(), Some(output.into()))?;
    // It is awaited last, since only the wait for a tool notices a stall. It ends when the tools do.
    let passing = tokio::task::spawn_blocking(move || {
        decoded::pass_on(BufReader::with_capacity(256 << 10, decoded), statements)
    });
    let feed = async {
        let (mut replay, mut end) = (Replay::new(sink, held, logs.stop_at())?, FileEnd::Closed);
        while end == FileEnd::Closed
            && let Some(segment) = segments.next()
        {
            let own = segment.clone();
            (end, replay) =
                logs.read(segment, move |log| replay.feed(log, &own).map(|end| (end, replay))).await?;
        }
        anyhow::Ok(end)
    };
    // A tool that fails takes those before it along, and a damaged file those after it.
    let end = match (feed.await, decoder.end().await, loader.end().await) {
        (Err(error), ..) if !error.is::<std::io::Error>() => Err(error),
        // The decoder has passed on all but the event that it could not read.
        (Ok(FileEnd::Torn), _, loaded) => loaded.map(|()| FileEnd::Torn),
        (fed, decoded, loaded) => loaded.and(decoded).and(fed),
    }?;
    Ok(passing.await?.map(|()| end)?)
}

pub(crate) async fn check_tables<D: Dialect>(home: &ServerHome) -> anyhow::Result<()> {
    let mut session = Connection::<D>::open(home).await?;
    // The other storage engines hold no data of their own, or refer to tables that may be gone.
    let query = "SELECT TABLE_SCHEMA, TABLE_NAME FROM information_schema.TABLES WHERE TABLE_SCHEMA <> 'information_schema' \
        AND TABLE_TYPE <> 'VIEW' AND IFNULL(ENGINE, 'InnoDB') IN ('InnoDB', 'Aria', 'MyISAM')";
    for (database, table) in session.rows::<(String, String)>(query).await? {
        let statement = format!("CHECK TABLE {}", sql::table(&database, &table));
        for (name, _, kind, message) in session.rows::<(String, String, String, String)>(&statement).await? {
            if kind.eq_ignore_ascii_case("error") {
                return Err(HostFault::or_other(format!("The table {name} is damaged: {message}")));
            }
        }
    }
    Ok(())
}
