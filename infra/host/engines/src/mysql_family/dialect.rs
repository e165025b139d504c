use std::path::PathBuf;

use wellhouse_host_api::commands::NodeSpec;
use wellhouse_model::engine::Capabilities;

use super::events::History;

/// The programs that come with the engine.
#[derive(Clone, Copy)]
pub(crate) enum Tool {
    Client,
    Dump,
    LogDecoder,
    TimeZones,
}

pub(crate) trait Dialect: Send + Sync + 'static {
    type History: History;

    const CAPABILITIES: &'static Capabilities;
    /// Assignments that keep the service's statements out of the slow log, and out of reach of a tenant's time limit.
    /// They have no spaces.
    const OWN_SETTINGS: &'static str;
    /// The table of the server's counters.
    const STATUS: &'static str;
    /// A query for the id of each session that waits for a row's lock, and that of one which holds it.
    const ROW_LOCK_WAITS: &'static str;
    /// Statements that are not written to the binary log.
    const RELOAD_CERTIFICATE: &'static str;
    /// The variable that holds its [`History`].
    const COMMITTED: &'static str;
    /// How many the backup tool opens at once, if that is more than the one spare session.
    const SESSIONS_OF_A_TOOL: u64;
    /// What the dump tool needs in order to copy tables and nothing else.
    const DUMP_OPTIONS: &'static str;
    /// No two tables of a database can have checks of one name.
    const HAS_SHARED_CHECK_NAMES: bool;

    /// The settings that follow from `spec` and can change while the server runs, other than its parameters.
    fn live_settings(spec: &NodeSpec) -> Vec<(&'static str, String)>;

    /// A query for each account's roles: its `User` and `Host`, and then the role's.
    const MEMBERSHIPS: &'static str;
    const EVERYONES_ROLE: Option<&'static str> = None;

    /// The database that a stored grant is for.
    fn granted_database(stored: &str) -> String;

    /// A query for the `User`, the `Host` and each database that a grant on the whole server reaches, and whether it
    /// `writes` there. It ends in its condition. `None` if no tenant can have such a grant.
    fn global_grants(_writes: &str) -> Option<String> {
        None
    }

    fn program(&self, tool: Tool) -> anyhow::Result<PathBuf>;
}
