use clap::value_parser;
use wellhouse_model::ProjectId;
use wellhouse_model::engine::EngineAlias;
use wellhouse_model::throttle::ThrottleRule;
use wellhouse_model::webhook::AllowedNetwork;
use wellhouse_service::Settings;

const DEFAULT: Settings = Settings::DEFAULT;

// A flag for each of the [`Settings`].
#[derive(clap::Args)]
#[command(next_help_heading = "Settings")]
pub(crate) struct SettingsFlags {
    /// The most items on one page of a list
    #[arg(long, value_name = "ITEMS", default_value_t = DEFAULT.page_size, value_parser = value_parser!(u16).range(1..=500))]
    page_size: u16,
    /// How long a token lasts
    #[arg(long, value_name = "SECONDS", default_value_t = DEFAULT.token_lifetime, value_parser = value_parser!(u32).range(1..))]
    token_lifetime: u32,
    /// How long a job may take before it fails
    #[arg(long, value_name = "SECONDS", default_value_t = DEFAULT.job_deadline, value_parser = value_parser!(u32).range(1..))]
    job_deadline: u32,
    /// The same for a backup, a restore or a verification
    #[arg(long, value_name = "SECONDS", default_value_t = DEFAULT.backup_deadline, value_parser = value_parser!(u32).range(1..))]
    backup_deadline: u32,
    /// How far the latest time that can be restored may trail the present
    #[arg(long, value_name = "SECONDS", default_value_t = DEFAULT.log_lag, value_parser = value_parser!(u32).range(1..))]
    log_lag: u32,
    /// The same for an instance that is taking writes, if it is to be less
    #[arg(long, value_name = "SECONDS", value_parser = value_parser!(u32).range(4..))]
    busy_log_lag: Option<u32>,
    /// How long the primary of a pair may go unheard before its standby takes over its address
    #[arg(long, value_name = "SECONDS", default_value_t = DEFAULT.lease, value_parser = value_parser!(u8).range(2..=4))]
    lease: u8,
    /// How much of a server's log may wait on its host while it cannot be archived
    #[arg(long, value_name = "MB", default_value_t = DEFAULT.log_cap, value_parser = value_parser!(u32).range(1..))]
    log_cap: u32,
    /// How long a host may be silent before its instances are reported as unreachable
    #[arg(long, value_name = "SECONDS", default_value_t = DEFAULT.host_timeout, value_parser = value_parser!(u32).range(1..))]
    host_timeout: u32,
    /// How often each server's metrics are sampled
    #[arg(long, value_name = "SECONDS", default_value_t = DEFAULT.metric_interval, value_parser = value_parser!(u32).range(1..))]
    metric_interval: u32,
    /// Instances for a project that has no limit of its own
    #[arg(long, value_name = "COUNT", default_value_t = DEFAULT.quota_instances)]
    quota_instances: u64,
    /// Space for instances, for a project that has no limit of its own
    #[arg(long, value_name = "GB", default_value_t = DEFAULT.quota_gigabytes)]
    quota_gigabytes: u64,
    /// Space for block volumes and their snapshots, for a project that has no limit of its own
    #[arg(long, value_name = "GB", default_value_t = DEFAULT.quota_block_gigabytes)]
    quota_block_gigabytes: u64,
    /// Requests other than reads that a project may make in a minute
    #[arg(long, value_name = "COUNT", default_value_t = DEFAULT.changes_per_minute, value_parser = value_parser!(u64).range(1..))]
    changes_per_minute: u64,
    /// How much of its memory an instance that sleeps reserves on its host
    #[arg(long, value_name = "PERCENT", default_value_t = DEFAULT.sleeper_memory, value_parser = value_parser!(u8).range(..=100))]
    sleeper_memory: u8,
    /// How long a deleted instance can be brought back. 0 erases it at once
    #[arg(long, value_name = "SECONDS", default_value_t = DEFAULT.recycle_bin)]
    recycle_bin: u32,
    /// Days of backups for an instance that is made through the Database API, unless its request gives a number
    #[arg(long, value_name = "DAYS", default_value_t = DEFAULT.backup_days, value_parser = value_parser!(u16).range(..=732))]
    backup_days: u16,
    /// Serve a version that no host has with one that is installed, as in mysql:8.0=10.11 (repeatable)
    #[arg(long, value_name = "DATASTORE:ASKED=INSTALLED")]
    engine_alias: Vec<EngineAlias>,
    /// Change a flavor's disk operations, disk MB and network Mbit a second, as in 2:iops=500,disk=40,network=0 or
    /// all:off (repeatable)
    #[arg(long, value_name = "FLAVOR:LIMITS")]
    throttle: Vec<ThrottleRule>,
    /// How long events are kept. 0 records none
    #[arg(long, value_name = "DAYS", default_value_t = DEFAULT.event_days, value_parser = value_parser!(u16).range(..=3660))]
    event_days: u16,
    /// The networks that webhooks may reach. `public` stands for the internet [default: none]
    #[arg(long, value_name = "CIDR|public", value_delimiter = ',')]
    allow_webhooks: Vec<AllowedNetwork>,
    /// Also accept the tokens of this Keystone
    #[arg(long, value_name = "URL", value_parser = keystone_url)]
    keystone_url: Option<String>,
    /// The project in that Keystone whose admins are operators here
    #[arg(long, value_name = "ID", requires = "keystone_url")]
    keystone_admin_project: Option<ProjectId>,
}

fn keystone_url(text: &str) -> Result<String, &'static str> {
    let is_plain = |url: &reqwest::Url| {
        matches!(url.scheme(), "http" | "https") && url.username().is_empty() && url.query().is_none()
    };
    let url =
        text.parse().ok().filter(is_plain).ok_or("give a URL, as in https://keystone.example.com:5000/v3")?;
    Ok(format!("{}/v3", url.as_str().trim_end_matches('/').trim_end_matches("/v3")))
}

impl SettingsFlags {
    pub(crate) fn settings(&self) -> Settings {
        Settings {
            page_size: self.page_size,
            token_lifetime: self.token_lifetime,
            job_deadline: self.job_deadline,
            backup_deadline: self.backup_deadline,
            log_lag: self.log_lag,
            lease: self.lease,
            busy_log_lag: self.busy_log_lag,
            log_cap: self.log_cap,
            host_timeout: self.host_timeout,
            metric_interval: self.metric_interval,
            quota_instances: self.quota_instances,
            quota_gigabytes: self.quota_gigabytes,
            quota_block_gigabytes: self.quota_block_gigabytes,
            changes_per_minute: self.changes_per_minute,
            sleeper_memory: self.sleeper_memory,
            recycle_bin: self.recycle_bin,
            backup_days: self.backup_days,
            engine_alias: self.engine_alias.clone(),
            throttle: self.throttle.clone(),
            event_days: self.event_days,
            allow_webhooks: self.allow_webhooks.clone(),
            keystone_url: self.keystone_url.clone(),
            keystone_admin_project: self.keystone_admin_project,
        }
    }
}
