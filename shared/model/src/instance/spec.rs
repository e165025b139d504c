use std::net::Ipv4Addr;

use ipnet::IpNet;
use serde::{Deserialize, Serialize};

use super::{Sleep, Status};
use crate::JobId;
use crate::backup::Policy;
use crate::engine::Datastore;
use crate::flavor::Flavor;
use crate::parameters::Configuration;
use crate::throttle::Throttle;

/// The part of an instance that its host has to act on, and that takes a job to change.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct InstanceSpec {
    #[serde(default = "super::stored::unstated")]
    pub datastore: Datastore,
    pub flavor: Flavor,
    pub volume_gb: u64,
    pub address: Ipv4Addr,
    pub public_address: Option<Ipv4Addr>,
    pub port: u16,
    /// A server always offers TLS. With this, it takes nothing else.
    pub requires_tls: bool,
    /// Who may connect: the networks of the group, and these besides.
    pub security_group: Option<String>,
    pub allowed_cidrs: Vec<IpNet>,
    /// Hours ahead of UTC.
    pub time_zone: i8,
    /// MySQL's `lower_case_table_names`. It is part of the data, and so never changes.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub lower_case_names: bool,
    pub configuration: Configuration,
    /// With one, the host archives the log.
    pub backup_policy: Option<Policy>,
    /// The job that restored its data, if one did.
    pub data: Option<JobId>,
    /// `None` for an instance of release 0.1, until an operator gives it one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub throttle: Option<Throttle>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_stopped: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub sleep: Option<Sleep>,
}

impl InstanceSpec {
    pub fn new(datastore: Datastore, flavor: Flavor, volume_gb: u64, address: Ipv4Addr, port: u16) -> Self {
        Self {
            datastore,
            flavor,
            volume_gb,
            address,
            public_address: None,
            port,
            requires_tls: false,
            security_group: None,
            allowed_cidrs: Vec::new(),
            time_zone: 0,
            lower_case_names: false,
            configuration: Configuration::default(),
            backup_policy: None,
            data: None,
            throttle: None,
            is_stopped: false,
            sleep: None,
        }
    }

    pub(super) fn status_on_the_way_to(&self, target: &Self) -> Status {
        if self.is_stopped != target.is_stopped {
            if target.is_stopped { Status::Stopping } else { Status::Starting }
        } else if (self.flavor, self.volume_gb) != (target.flavor, target.volume_gb) {
            Status::Resizing
        } else if self.port != target.port {
            Status::ChangingPort
        } else if (self.address, self.public_address) != (target.address, target.public_address)
            || self.sleep.is_some() != target.sleep.is_some()
        {
            // A server binds its addresses when it starts, and in another way if it is to sleep.
            Status::Restarting
        } else {
            Status::Configuring
        }
    }
}

/// An operator's named list of networks.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SecurityGroup {
    pub name: String,
    pub cidrs: Vec<IpNet>,
}

impl SecurityGroup {
    /// What an instance gets whose group is not defined: the private networks.
    pub fn default_cidrs() -> Vec<IpNet> {
        ["10.0.0.0/8", "127.0.0.0/8", "172.16.0.0/12", "192.168.0.0/16"]
            .iter()
            .flat_map(|cidr| cidr.parse())
            .collect()
    }
}
