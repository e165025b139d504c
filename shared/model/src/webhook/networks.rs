//! Which addresses a webhook may reach.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::str::FromStr;

use ipnet::IpNet;
use serde::{Deserialize, Serialize};

use crate::{Error, Result};

/// Link-local and multicast addresses, those that mean "this machine", and the clouds' metadata services.
const NEVER: [&str; 11] = [
    "0.0.0.0/8",
    "100.100.100.200/32",
    "168.63.129.16/32",
    "169.254.0.0/16",
    "192.0.0.0/24",
    "224.0.0.0/3",
    "::/128",
    "fd00:ec2::/32",
    "fd20:ce::254/128",
    "fe80::/10",
    "ff00::/8",
];
/// With the two kinds of IPv6 tunnel, which can lead to any IPv4 address.
const PRIVATE: [&str; 8] = [
    "10.0.0.0/8",
    "100.64.0.0/10",
    "172.16.0.0/12",
    "192.168.0.0/16",
    "198.18.0.0/15",
    "2001::/32",
    "2002::/16",
    "fc00::/7",
];

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub enum AllowedNetwork {
    Public,
    Listed(IpNet),
}

impl AllowedNetwork {
    /// Loopback is allowed only by a network that lies within it.
    pub fn allows(self, address: IpAddr) -> bool {
        let address = Self::plain(address);
        match self {
            _ if is_in(&NEVER, address) => false,
            Self::Listed(network) => {
                network.contains(&address) && (!address.is_loopback() || network.network().is_loopback())
            }
            Self::Public => {
                !is_in(&PRIVATE, address)
                    && !address.is_loopback()
                    && is_in(&["0.0.0.0/0", "2000::/3"], address)
            }
        }
    }

    /// The IPv4 address that an IPv6 one stands for, by mapping or by NAT64.
    pub fn plain(address: IpAddr) -> IpAddr {
        const NAT64: u128 = Ipv6Addr::new(0x64, 0xff9b, 0, 0, 0, 0, 0, 0).to_bits();
        match address {
            IpAddr::V6(long) if long.to_bits() >> 32 == NAT64 >> 32 => {
                Ipv4Addr::from_bits(long.to_bits() as u32).into()
            }
            other => other.to_canonical(),
        }
    }
}

fn is_in(networks: &[&str], address: IpAddr) -> bool {
    networks.iter().any(|network| network.parse::<IpNet>().is_ok_and(|network| network.contains(&address)))
}

impl FromStr for AllowedNetwork {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        match text.parse::<IpNet>() {
            Ok(network) => Ok(Self::Listed(network.trunc())),
            Err(_) if text == "public" => Ok(Self::Public),
            Err(_) => {
                Err(Error::invalid(format!("'{text}' is neither 'public' nor a network, as in 10.0.0.0/8.")))
            }
        }
    }
}

impl fmt::Display for AllowedNetwork {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Public => formatter.write_str("public"),
            Self::Listed(network) => network.fmt(formatter),
        }
    }
}

impl TryFrom<String> for AllowedNetwork {
    type Error = Error;

    fn try_from(text: String) -> Result<Self> {
        text.parse()
    }
}

impl From<AllowedNetwork> for String {
    fn from(network: AllowedNetwork) -> Self {
        network.to_string()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn allows(network: &str, address: &str) -> bool {
        network.parse::<AllowedNetwork>().unwrap().allows(address.parse().unwrap())
    }

    #[test]
    fn no_network_allows_a_metadata_address_in_any_spelling() {
        assert!(NEVER.iter().chain(&PRIVATE).all(|network| network.parse::<IpNet>().is_ok()));
        let spellings = ["169.254.169.254", "::ffff:169.254.169.254", "64:ff9b::a9fe:a9fe", "fd00:ec2::254"];
        for address in spellings.into_iter().chain(["100.100.100.200", "0.0.0.0", "::", "fe80::1"]) {
            for network in ["public", "0.0.0.0/0", "::/0", "169.254.0.0/16", "fc00::/7"] {
                assert!(!allows(network, address), "{network} allows {address}");
            }
        }
    }

    #[test]
    fn private_networks_and_loopback_must_be_named() {
        assert!(allows("public", "203.0.113.9") && allows("public", "2001:db8::1"));
        for address in ["10.1.2.3", "::ffff:192.168.0.1", "fd12::1", "127.0.0.1", "::1", "2002:a9fe:a9fe::"] {
            assert!(!allows("public", address), "{address}");
        }
        assert!(allows("10.0.0.0/8", "10.1.2.3") && !allows("10.0.0.0/8", "203.0.113.9"));
        assert!(
            allows("127.0.0.0/8", "127.0.0.1") && !allows("0.0.0.0/0", "127.0.0.1") && !allows("::/0", "::1")
        );
    }
}
