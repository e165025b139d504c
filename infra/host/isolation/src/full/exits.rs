//! The ways out of a server's network that the operator has opened.

use std::net::Ipv4Addr;

use wellhouse_model::outbound::{Destination, Outbound};

/// Link-local addresses, among them the host's own on each link and most clouds' metadata service, and the metadata
/// services of Azure and Alibaba.
const NEVER: &str = "{ 169.254.0.0/16, 168.63.129.16, 100.100.100.200 }";
/// systemd's own file names a stub on loopback, and the first has the servers behind that.
const RESOLVER_FILES: [&str; 2] = ["/run/systemd/resolve/resolv.conf", "/etc/resolv.conf"];

#[derive(Clone, Default)]
pub struct Exits {
    destinations: Vec<Destination>,
    /// Those of the host's that a server can reach.
    pub(super) name_servers: Vec<Ipv4Addr>,
    /// What the host's own packets start with. One that it has forwarded has less.
    own_ttl: u8,
}

impl Exits {
    pub fn new(Outbound(destinations): &Outbound) -> anyhow::Result<Self> {
        let resolver =
            RESOLVER_FILES.iter().find_map(|file| std::fs::read_to_string(file).ok()).unwrap_or_default();
        let named = resolver
            .lines()
            .filter_map(|line| line.strip_prefix("nameserver")?.trim().parse::<Ipv4Addr>().ok());
        Ok(Self {
            destinations: destinations.clone(),
            name_servers: named
                .filter(|address| !address.is_loopback() && !address.is_link_local())
                .collect(),
            own_ttl: std::fs::read_to_string("/proc/sys/net/ipv4/ip_default_ttl")?.trim().parse()?,
        })
    }

    /// The firewall's rules for what leaves, and for the replies.
    ///
    /// The host has addresses in the allowed networks, such as all the unused ones of its pools, and can gain more.
    /// So it is told by its replies, which have passed no router, and no connection to it is ever completed.
    pub(super) fn rules(&self) -> [String; 2] {
        let (mut out, mut back, ttl) = (String::new(), String::new(), self.own_ttl);
        let forwarded = format!("ip ttl != {{ {ttl}, 255 }}");
        for Destination { network, port } in &self.destinations {
            out += &format!("ip daddr {network} ip daddr != {NEVER} tcp dport {port} accept\n");
            back += &format!(
                "ip saddr {network} tcp sport {port} {forwarded} tcp flags & (syn | ack) != syn accept\n"
            );
        }
        for address in self.name_servers.iter().filter(|_| !self.destinations.is_empty()) {
            out += &format!("ip daddr {address} ip daddr != {NEVER} udp dport 53 accept\n");
            back += &format!("ip saddr {address} udp sport 53 {forwarded} accept\n");
        }
        [out, back]
    }
}
