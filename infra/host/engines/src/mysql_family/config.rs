//! The settings that both engines spell alike.

use wellhouse_host_api::commands::NodeSpec;
use wellhouse_model::InstanceId;
use wellhouse_model::engine::Product;
use wellhouse_model::engine::mysql_family::BOUNDED;
use wellhouse_model::parameters::{Parameter, Range};

use super::dialect::Dialect;
use crate::ServerHome;

pub(crate) const SOCKET: &str = "mysql.sock";
/// No database can have this file's name, since the engine spells a dot in one otherwise.
pub(crate) const SLOW_LOG: &str = "slow.log";
/// Its files have a dot in their names too.
pub(crate) const BINLOG: &str = "binlog";
/// A parameter that the agent obeys, and no server has.
pub(super) const RETENTION: &str = "binlog_retention_hours";
/// These are variables and no options, so a server is given them once it runs.
const NO_OPTIONS: [&str; 6] = [
    "character_set_client",
    "character_set_connection",
    "character_set_database",
    "character_set_results",
    "collation_connection",
    "collation_database",
];
/// As `max_user_connections`. Unlike 0, it can be changed while MariaDB runs.
pub(crate) const ANY_NUMBER_OF_SESSIONS: i64 = 100_000;
/// In milliseconds. After it, the server would acknowledge alone without a word.
pub(crate) const TEN_YEARS: u64 = 315_360_000_000;

/// With no room for these, `performance_schema` takes a tenth of its usual memory.
const UNMEASURED: &str = "accounts_size hosts_size users_size session_connect_attrs_size \
    events_stages_history_size events_stages_history_long_size events_statements_history_size \
    events_statements_history_long_size events_transactions_history_size events_transactions_history_long_size \
    events_waits_history_size events_waits_history_long_size max_cond_classes max_cond_instances max_file_classes \
    max_file_handles max_file_instances max_index_stat max_memory_classes \
    max_mutex_classes max_mutex_instances max_program_instances max_rwlock_classes max_rwlock_instances \
    max_socket_classes max_socket_instances max_sql_text_length max_stage_classes max_table_handles \
    max_table_instances max_table_lock_stat";
/// MariaDB would warn of these at each start.
const UNMEASURED_IN_MYSQL: &str = "error_size max_meter_classes max_metric_classes";

const SCRATCH_OPTIONS: &str = "--no-defaults --datadir=./ --tmpdir=../tmp --socket=../run/mysql.sock \
    --pid-file=../run/scratch.pid --skip-networking --init-file=../conf/accounts.sql --skip-name-resolve \
    --automatic-sp-privileges=OFF --innodb-use-native-aio=0 --innodb-flush-log-at-trx-commit=2";
/// With these, a server accepts whatever one of any parameters has.
pub(crate) const ANY_STATEMENT: &str =
    "--max-allowed-packet=1G --innodb-strict-mode=OFF --max-heap-table-size=1G";

/// For a server that only the agent can reach. Whoever keeps its data flushes that afterwards.
pub(crate) fn scratch_options(home: &ServerHome) -> String {
    format!("{SCRATCH_OPTIONS} --lower-case-table-names={}", u8::from(home.lower_case_names))
}

pub(crate) fn arguments(instance: InstanceId) -> Vec<String> {
    vec!["--defaults-file=../conf/my.cnf".into(), format!("--pid-file=../run/{instance}.pid")]
}

/// The lines of the options file, but for the engine's own.
pub(crate) fn options<D: Dialect>(spec: &NodeSpec) -> String {
    let addresses = spec.addresses().iter().map(ToString::to_string).collect::<Vec<_>>().join(",");
    let (port, io_threads) = (spec.port, spec.vcpus.clamp(2, 8));
    let (number, is_follower) = (spec.number, u8::from(spec.upstream().is_some()));
    let line = |(name, value): (&str, String)| match name {
        "tx_isolation" => format!("transaction_isolation = {value}\n"),
        "time_zone" => format!("default_time_zone = {value}\n"),
        _ => format!("{name} = {value}\n"),
    };
    let lower_case_names = u8::from(spec.lower_case_names);
    let settings = settings::<D>(spec, |parameter| !NO_OPTIONS.contains(&parameter.name));
    let settings = String::from_iter(settings.into_iter().map(line)) + &instruments(spec);
    format!(
        "\
datadir = ./
tmpdir = ../tmp
socket = ../run/{SOCKET}
bind_address = {addresses}
port = {port}
init_file = ../conf/accounts.sql
ssl_cert = ../conf/server.crt
ssl_key = ../conf/server.key
slow_query_log_file = {SLOW_LOG}

log_bin = {BINLOG}
sync_binlog = 1
max_binlog_size = 16M
log_bin_trust_function_creators = ON

server_id = {number}
read_only = {is_follower}
relay_log = relay

lower_case_table_names = {lower_case_names}
skip_name_resolve
automatic_sp_privileges = OFF
innodb_use_native_aio = OFF

innodb_read_io_threads = {io_threads}
innodb_write_io_threads = {io_threads}

{settings}"
    )
}

/// Unless a tenant sets `performance_schema`, only statements and tables' locks are measured.
fn instruments(spec: &NodeSpec) -> String {
    let locks = "performance_schema_instrument = 'wait/lock/metadata/sql/mdl=ON'\n";
    if spec.parameters.contains_key("performance_schema") {
        return locks.into();
    }
    let own = if spec.engine.product == Product::Mysql { UNMEASURED_IN_MYSQL } else { "" };
    let unmeasured = UNMEASURED
        .split_whitespace()
        .chain(own.split_whitespace())
        .map(|name| format!("loose_performance_schema_{name} = 0\n"));
    format!(
        "performance_schema_instrument = '%=OFF'\nperformance_schema_instrument = 'statement/%=ON'\n{locks}\
        performance_schema_digests_size = 1000\nperformance_schema_max_statement_stack = 2\n{}",
        String::from_iter(unmeasured)
    )
}

pub(super) fn set_live_settings<D: Dialect>(spec: &NodeSpec) -> String {
    let settings = settings::<D>(spec, |parameter| !parameter.needs_restart);
    // One that is bounded by another is set again, in case that one has only just been raised.
    let bounded = settings.iter().filter(|(name, _)| BOUNDED.iter().any(|(lower, _)| lower == name));
    let settings = settings.iter().chain(bounded);
    format!(
        "SET {}",
        Vec::from_iter(settings.map(|(name, value)| format!("GLOBAL {name} = {value}"))).join(", ")
    )
}

/// Whether commits wait for the standby, as a setting's value.
pub(crate) fn waits(spec: &NodeSpec) -> String {
    u8::from(spec.as_primary().is_some_and(|pairing| pairing.waits())).to_string()
}

/// Each value is written so that both SQL and the options file read it. The service's own override a tenant's.
fn settings<D: Dialect>(spec: &NodeSpec, is_wanted: fn(&Parameter) -> bool) -> Vec<(&'static str, String)> {
    let setting =
        |parameter: &Parameter| match (parameter.range, parameter.value(&spec.parameters, spec.memory_mb)) {
            _ if parameter.name == RETENTION => None,
            (Range::Name, name) if name.is_empty() => None,
            (Range::OneOf(_) | Range::List(_) | Range::Name, words) => {
                Some((parameter.name, format!("'{words}'")))
            }
            (_, value) => Some((parameter.name, value)),
        };
    let mut all = D::live_settings(spec);
    if spec.upstream().is_some() {
        // It has its upstream's events, which would only fail on it.
        all.push(("event_scheduler", "OFF".into()));
    }
    if spec.parameters.get("time_zone").is_none_or(String::is_empty) {
        all.push(("time_zone", format!("'{:+03}:00'", spec.time_zone)));
    }
    all.push(("require_secure_transport", u8::from(spec.requires_tls).to_string()));
    let is_tenants =
        |parameter: &&Parameter| is_wanted(parameter) && all.iter().all(|(own, _)| *own != parameter.name);
    all.extend(Vec::from_iter(D::CAPABILITIES.parameters().filter(is_tenants).filter_map(setting)));
    all
}
