use wellhouse_host_api::commands::NodeSpec;

use super::Mariadb;
use super::sql::password_hash;
use crate::mysql_family::config::{self, ANY_NUMBER_OF_SESSIONS, TEN_YEARS};
use crate::{AGENT, PROBE, ServicePasswords};

pub(super) fn options(spec: &NodeSpec) -> String {
    let (shared, is_standby) = (config::options::<Mariadb>(spec), u8::from(spec.as_standby().is_some()));
    format!(
        "\
[mariadbd]
{shared}
binlog_format = ROW
# A client that set its own time could cut a replay short.
secure_timestamp = SUPER

log_slave_updates
gtid_strict_mode
skip_slave_start
slave_net_timeout = 3
rpl_semi_sync_slave_enabled = {is_standby}
rpl_semi_sync_slave_kill_conn_timeout = 1
rpl_semi_sync_master_wait_point = AFTER_SYNC
rpl_semi_sync_master_timeout = {TEN_YEARS}

max_user_connections = {ANY_NUMBER_OF_SESSIONS}
skip_symbolic_links
secure_file_priv = ../tmp
aria_pagecache_buffer_size = 16M
# Root could read the service's statements there long after their sessions have ended.
performance_schema_events_statements_history_long_size = 0
"
    )
}

/// Run at every start, before the first connection, so the service can never be locked out.
pub(super) fn service_accounts(passwords: &ServicePasswords) -> String {
    let (agent, probe) = (password_hash(passwords.agent.expose()), password_hash(passwords.probe.expose()));
    format!(
        "\
SET max_statement_time = 0, slow_query_log = OFF, sql_log_bin = OFF;
GRANT ALL PRIVILEGES ON *.* TO `{AGENT}`@`localhost` IDENTIFIED BY PASSWORD {agent} WITH GRANT OPTION MAX_STATEMENT_TIME 86400;
GRANT USAGE ON *.* TO `{PROBE}`@`%` IDENTIFIED BY PASSWORD {probe};
"
    )
}
