use wellhouse_host_api::commands::NodeSpec;
use wellhouse_model::engine::postgresql::CAPABILITIES;
use wellhouse_model::parameters::Parameter;

use super::sql::verifier;
use crate::replication::{AUTHORITY, REPLICA};
use crate::{AGENT, PROBE, ServicePasswords};

pub(super) fn settings(spec: &NodeSpec) -> String {
    let addresses = spec.addresses().iter().map(ToString::to_string).collect::<Vec<_>>().join(",");
    // These zones count hours to the west. No session's temporary files may outgrow the volume.
    let (port, west, temporary_kb) =
        (spec.port, -spec.time_zone, spec.volume_gb.saturating_mul(1 << 20).min(i32::MAX as u64));
    // The agent keeps to the cap. This is for when it is down, and for the log of a long backup.
    let kept_mb = (spec.volume_gb << 9)
        .max(spec.archiving.map_or(0, |archiving| archiving.cap_mb))
        .min(i32::MAX as u64);
    let line = |parameter: &Parameter| {
        format!("{} = '{}'\n", parameter.name, parameter.value(&spec.parameters, spec.memory_mb))
    };
    let parameters: String = CAPABILITIES.parameters().map(line).collect();
    let replication = replication(spec);
    format!(
        "\
unix_socket_directories = '../run'
listen_addresses = '{addresses}'
port = {port}
ssl = on
ssl_cert_file = '../conf/server.crt'
ssl_key_file = '../conf/server.key'

dynamic_shared_memory_type = mmap
temp_file_limit = {temporary_kb}
max_slot_wal_keep_size = {kept_mb}
password_encryption = scram-sha-256
timezone = 'Etc/GMT{west:+}'
default_text_search_config = 'pg_catalog.english'
log_timezone = UTC
log_line_prefix = '%m '

{replication}
{parameters}"
    )
}

/// A follower goes by its number, so that only the standby's acknowledgement counts.
fn replication(spec: &NodeSpec) -> String {
    let awaited =
        spec.as_primary().filter(|pairing| pairing.waits()).map(|pairing| format!("n{}", pairing.standby));
    let upstream = spec.upstream().zip(spec.replication.as_ref()).map(|(upstream, replication)| {
        format!(
            "host={} port={} user={REPLICA} password={} application_name=n{} sslmode=verify-ca sslrootcert=../conf/{AUTHORITY} \
            gssencmode=disable connect_timeout=3",
            upstream.address,
            upstream.port,
            replication.secret.expose(),
            spec.number
        )
    });
    format!(
        "\
wal_keep_size = {}
synchronous_standby_names = '{}'
primary_conninfo = '{}'
wal_retrieve_retry_interval = 250ms
wal_receiver_timeout = 5s
wal_sender_timeout = 10s
",
        spec.log_kept_mb(),
        awaited.unwrap_or_default(),
        upstream.unwrap_or_default()
    )
}

/// The first rule that fits a client decides.
pub(super) fn access_rules(spec: &NodeSpec) -> String {
    let network = if spec.requires_tls { "hostssl" } else { "host" };
    let followers = if spec.replication.is_some() { "scram-sha-256" } else { "reject" };
    format!(
        "\
local all,replication \"{AGENT}\" scram-sha-256
hostssl replication \"{REPLICA}\" all {followers}
host all \"{AGENT}\",\"{REPLICA}\" all reject
host postgres \"{PROBE}\" all scram-sha-256
{network} all all all scram-sha-256
"
    )
}

pub(super) fn service_passwords(passwords: &ServicePasswords) -> String {
    let statement = |(role, password)| format!("ALTER ROLE \"{role}\" PASSWORD {}\n", verifier(password));
    [(AGENT, passwords.agent.expose()), (PROBE, passwords.probe.expose())].map(statement).concat()
}
