use wellhouse_host_api::commands::NodeSpec;
use wellhouse_host_api::replication::Upstream;
use wellhouse_model::engine::postgresql::CAPABILITIES;
use wellhouse_model::parameters::Parameter;

use super::extensions::Layout;
use super::slots::{self, STANDBY};
use super::sql::{REWIND, verifier};
use crate::replication::{AUTHORITY, REPLICA};
use crate::{AGENT, PROBE, ServicePasswords};

/// A follower's password is not among the settings, since root can read those.
pub(super) const PASSWORD_FILE: &str = "replication.pass";

pub(super) fn settings(spec: &NodeSpec, layout: &Layout) -> String {
    let addresses = spec.addresses().iter().map(ToString::to_string).collect::<Vec<_>>().join(",");
    // These zones count hours to the west. No session's temporary files may outgrow the volume.
    let (port, west, temporary_kb) =
        (spec.port, -spec.time_zone, spec.volume_gb.saturating_mul(1 << 20).min(i32::MAX as u64));
    // The agent keeps to the cap. This is for when it is down, and for the log of a long backup.
    let kept_mb = (spec.volume_gb << 9)
        .max(spec.archiving.map_or(0, |archiving| archiving.cap_mb))
        .min(i32::MAX as u64);
    let line = |parameter: &Parameter| {
        let mut value = parameter.value(&spec.parameters, spec.memory_mb);
        if parameter.name == "shared_preload_libraries" {
            // Some systems package them apart from the server, which must still start.
            value = Vec::from_iter(value.split(',').filter(|name| layout.has_library(name))).join(",");
        }
        (!value.is_empty()).then(|| format!("{} = '{value}'\n", parameter.name))
    };
    let mut parameters: String = CAPABILITIES.parameters().filter_map(line).collect();
    if spec.engine.is_at_least(16) {
        // As with the users that the API makes, root has the rights of the roles that it creates.
        parameters += "createrole_self_grant = 'set, inherit'\n";
    }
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
log_line_prefix = '%m %q%h\\t%u\\t%d\\t'

{parameters}
{replication}"
    )
}

/// A follower goes by its number, so that only the standby's acknowledgement counts.
fn replication(spec: &NodeSpec) -> String {
    let awaited =
        spec.as_primary().filter(|pairing| pairing.waits()).map(|pairing| format!("n{}", pairing.standby));
    let upstream = spec.upstream().map(|upstream| {
        let login = connection_to(upstream, "postgres");
        format!("{login} application_name=n{} options=-cwal_sender_timeout=10s", spec.number)
    });
    // A change stream gets nothing that the standby lacks, and so can go on there.
    let slots = match (slots::are_synchronised(spec), spec.as_standby(), spec.as_primary()) {
        (true, Some(_), _) => {
            format!("primary_slot_name = {STANDBY}\nsync_replication_slots = on\nhot_standby_feedback = on")
        }
        (true, _, Some(pairing)) if pairing.term.is_some() => {
            format!("synchronized_standby_slots = {STANDBY}")
        }
        _ => String::new(),
    };
    format!(
        "\
wal_keep_size = {}
synchronous_standby_names = '{}'
primary_conninfo = '{}'
wal_retrieve_retry_interval = 250ms
wal_receiver_timeout = 5s
wal_sender_timeout = 60s
{slots}
",
        spec.log_kept_mb(),
        awaited.unwrap_or_default(),
        upstream.unwrap_or_default()
    )
}

/// For a process that runs in the data directory.
pub(super) fn connection_to(Upstream { address, port, .. }: Upstream, database: &str) -> String {
    format!(
        "host={address} port={port} user={REPLICA} passfile=../conf/{PASSWORD_FILE} dbname={database} \
        sslmode=verify-ca sslrootcert=../conf/{AUTHORITY} gssencmode=disable connect_timeout=3"
    )
}

pub(super) fn password_file(spec: &NodeSpec) -> String {
    let secret =
        spec.upstream().and(spec.replication.as_ref()).map(|replication| replication.secret.expose());
    secret.map(|secret| format!("*:*:*:{REPLICA}:{secret}\n")).unwrap_or_default()
}

/// The first rule that fits a client decides. The probe is let in only from where the host's own connections come.
pub(super) fn access_rules(spec: &NodeSpec) -> String {
    let network = if spec.requires_tls { "hostssl" } else { "host" };
    let followers = if spec.replication.is_some() { "scram-sha-256" } else { "reject" };
    let followed = if slots::are_synchronised(spec) { "replication,postgres" } else { "replication" };
    let own = spec.addresses().into_iter().map(|address| format!("{address}/32"));
    let own = own.chain(["127.0.0.0/8".into(), "169.254.0.0/16".into()]);
    let probe =
        String::from_iter(own.map(|client| format!("host postgres \"{PROBE}\" {client} scram-sha-256\n")));
    format!(
        "\
local all,replication \"{AGENT}\" scram-sha-256
hostssl {followed},\"{REWIND}\" \"{REPLICA}\" all {followers}
host \"{REWIND}\" all all reject
{probe}host all \"{AGENT}\",\"{PROBE}\",\"{REPLICA}\" all reject
{network} all all all scram-sha-256
"
    )
}

pub(super) fn service_passwords(passwords: &ServicePasswords) -> String {
    agent_password(passwords) + &set_password(PROBE, passwords.probe.expose())
}

pub(super) fn agent_password(passwords: &ServicePasswords) -> String {
    set_password(AGENT, passwords.agent.expose())
}

fn set_password(role: &str, password: &str) -> String {
    format!("ALTER ROLE \"{role}\" PASSWORD {}\n", verifier(password))
}

/// For data that was another server's. A subscription would take changes from its publisher that are meant for that one.
pub(super) fn adoption(passwords: &ServicePasswords) -> String {
    service_passwords(passwords)
        + "UPDATE pg_catalog.pg_subscription SET subenabled = false\n\
        SELECT pg_catalog.pg_replication_origin_drop(roname) FROM pg_catalog.pg_replication_origin\n"
}
