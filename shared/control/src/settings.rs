use std::time::Duration;

use chrono::TimeDelta;
use serde::{Deserialize, Serialize};
use wellhouse_host_api::commands::Archiving;
use wellhouse_model::ProjectId;
use wellhouse_model::engine::EngineAlias;
use wellhouse_model::flavor::Flavor;
use wellhouse_model::instance::{LEASE, SHORTEST_LEASE, Sleep};
use wellhouse_model::quota::Amounts;
use wellhouse_model::throttle::{Throttle, ThrottleRule};
use wellhouse_model::webhook::AllowedNetwork;

/// What an operator can tune. Times are in seconds, and `wellhouse settings --help` describes each.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    pub page_size: u16,
    pub token_lifetime: u32,
    pub job_deadline: u32,
    pub backup_deadline: u32,
    pub log_lag: u32,
    pub log_cap: u32,
    pub host_timeout: u32,
    pub metric_interval: u32,
    pub quota_instances: u64,
    pub quota_gigabytes: u64,
    pub quota_block_gigabytes: u64,
    pub changes_per_minute: u64,
    /// From here on, most are left out at their defaults, since an earlier release refuses a setting that it does not know.
    #[serde(skip_serializing_if = "is_usual_share")]
    pub sleeper_memory: u8,
    #[serde(skip_serializing_if = "is_usual_stay")]
    pub recycle_bin: u32,
    #[serde(skip_serializing_if = "is_zero")]
    pub backup_days: u16,
    pub engine_alias: Vec<EngineAlias>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub throttle: Vec<ThrottleRule>,
    #[serde(skip_serializing_if = "is_usual_retention")]
    pub event_days: u16,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub allow_webhooks: Vec<AllowedNetwork>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub keystone_url: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub keystone_admin_project: Option<ProjectId>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub busy_log_lag: Option<u32>,
    #[serde(skip_serializing_if = "is_usual_lease")]
    pub lease: u8,
}

fn is_usual_lease(seconds: &u8) -> bool {
    *seconds == Settings::DEFAULT.lease
}

fn is_usual_retention(days: &u16) -> bool {
    *days == Settings::DEFAULT.event_days
}

fn is_usual_share(percent: &u8) -> bool {
    *percent == Settings::DEFAULT.sleeper_memory
}

fn is_usual_stay(seconds: &u32) -> bool {
    *seconds == Settings::DEFAULT.recycle_bin
}

fn is_zero(days: &u16) -> bool {
    *days == 0
}

impl Default for Settings {
    fn default() -> Self {
        Self::DEFAULT
    }
}

impl Settings {
    pub const DEFAULT: Self = Self {
        page_size: 20,
        token_lifetime: 24 * 60 * 60,
        job_deadline: 10 * 60,
        backup_deadline: 12 * 60 * 60,
        log_lag: 60,
        log_cap: 4096,
        host_timeout: 30,
        metric_interval: 60,
        quota_instances: 50,
        quota_gigabytes: 5000,
        quota_block_gigabytes: 1000,
        changes_per_minute: 600,
        sleeper_memory: 10,
        recycle_bin: 3 * 24 * 60 * 60,
        backup_days: 0,
        engine_alias: Vec::new(),
        throttle: Vec::new(),
        event_days: 90,
        allow_webhooks: Vec::new(),
        keystone_url: None,
        keystone_admin_project: None,
        busy_log_lag: None,
        lease: 2,
    };

    pub fn token_lifetime(&self) -> TimeDelta {
        TimeDelta::seconds(self.token_lifetime.into())
    }

    pub fn job_deadline(&self) -> TimeDelta {
        TimeDelta::seconds(self.job_deadline.into())
    }

    pub fn backup_deadline(&self) -> TimeDelta {
        TimeDelta::seconds(self.backup_deadline.into())
    }

    pub fn recycle_bin(&self) -> TimeDelta {
        TimeDelta::seconds(self.recycle_bin.into())
    }

    pub fn archiving(&self) -> Archiving {
        let seconds = |seconds: u32| Duration::from_secs(seconds.into());
        let busy_lag = self.busy_log_lag.filter(|lag| *lag < self.log_lag).map(seconds);
        Archiving { lag: seconds(self.log_lag), busy_lag, cap_mb: self.log_cap.into() }
    }

    pub(crate) fn lease(&self) -> Duration {
        Duration::from_secs(self.lease.into()).clamp(SHORTEST_LEASE, LEASE)
    }

    pub fn host_timeout(&self) -> TimeDelta {
        TimeDelta::seconds(self.host_timeout.into())
    }

    pub fn sleep_after(&self, after_seconds: u32) -> Sleep {
        Sleep { after_seconds, reserved_percent: self.sleeper_memory }
    }

    pub fn throttle_of(&self, flavor: Flavor) -> Throttle {
        Throttle::of(flavor, &self.throttle)
    }

    pub fn default_quota(&self) -> Amounts {
        Amounts {
            instances: self.quota_instances,
            gigabytes: self.quota_gigabytes,
            block_gigabytes: self.quota_block_gigabytes,
        }
    }
}
