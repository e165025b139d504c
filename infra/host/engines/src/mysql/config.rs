use wellhouse_host_api::commands::NodeSpec;

use super::Mysql;
use crate::mysql_family::config::{self, TEN_YEARS};
use crate::{AGENT, PROBE, ServicePasswords};

/// What every server has, a scratch one too. Each is `name=value`.
///
/// A clone has no rows of any storage engine but InnoDB, and a follower would lose those of a MEMORY table at each
/// restart. So no table can have another.
pub(super) const FIXED: [&str; 11] = [
    "gtid-mode=ON",
    "enforce-gtid-consistency=ON",
    "partial-revokes=ON",
    "disabled-storage-engines=MyISAM,MRG_MYISAM,MEMORY,CSV,ARCHIVE,BLACKHOLE,FEDERATED",
    "secure-file-priv=NULL",
    "persisted-globals-load=OFF",
    "auto-generate-certs=OFF",
    "skip-replica-start=ON",
    "temptable-max-mmap=0",
    "innodb-buffer-pool-chunk-size=16M",
    "loose-mysqlx=OFF",
];

/// For a server that takes no logins over the network, and so needs no keys.
pub(super) const NO_KEYS: &str =
    "--caching-sha2-password-auto-generate-rsa-keys=OFF --sha256-password-auto-generate-rsa-keys=OFF";

pub(super) fn options(spec: &NodeSpec) -> String {
    let (shared, fixed) = (config::options::<Mysql>(spec), FIXED.join("\n"));
    let (is_standby, temporary_mb, vcpus) =
        (u8::from(spec.as_standby().is_some()), spec.memory_mb / 16, spec.vcpus);
    // That an account exists already; and from 8.4 on, that the server is not given its certificate's authority.
    let needless = if spec.engine.series == "8.0" { "MY-010235" } else { "MY-010235,MY-015010,MY-015011" };
    format!(
        "\
[mysqld]
{shared}
{fixed}
plugin_load_add = mysql_clone.so
plugin_load_add = semisync_source.so
plugin_load_add = semisync_replica.so

# The agent purges the log, once that is archived.
binlog_expire_logs_seconds = 0
relay_log_recovery = ON
replica_net_timeout = 3
rpl_semi_sync_replica_enabled = {is_standby}
rpl_semi_sync_source_wait_point = AFTER_SYNC
rpl_semi_sync_source_timeout = {TEN_YEARS}
clone_max_concurrency = {vcpus}

local_infile = ON
log_error_suppression_list = {needless}
# With the cache, a few broken connections would get a client's address blocked.
host_cache_size = 0
temptable_max_ram = {temporary_mb}M
# A clone's pages would otherwise count against the server's memory until they are written.
innodb_flush_method = O_DIRECT
"
    )
}

/// Run at every start, before the first connection, so the service can never be locked out. The passwords are in hex.
/// `SYSTEM_USER` keeps every tenant's account from changing these two, or ending their sessions.
pub(super) fn service_accounts(passwords: &ServicePasswords) -> String {
    let (agent, probe) = (format!("`{AGENT}`@`localhost`"), format!("`{PROBE}`@`%`"));
    let (agents, probes) = (passwords.agent.expose(), passwords.probe.expose());
    format!(
        "\
SET sql_log_bin = OFF, long_query_time = 86400;
CREATE USER IF NOT EXISTS {agent}, {probe} ACCOUNT LOCK;
ALTER USER {agent} IDENTIFIED BY '{agents}', {probe} IDENTIFIED BY '{probes}' ACCOUNT UNLOCK;
GRANT ALL PRIVILEGES ON *.* TO {agent} WITH GRANT OPTION;
GRANT SYSTEM_USER ON *.* TO {probe};
"
    )
}
