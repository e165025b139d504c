//! Where an operator lets a host's servers connect to.

use std::fmt;
use std::str::FromStr;

use ipnet::Ipv4Net;
use serde::{Deserialize, Serialize};

use crate::{Error, Result};

const POSTGRESQL_PORT: u16 = 5432;

/// A network and one port in it, written `10.0.0.0/8:5432`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Destination {
    pub network: Ipv4Net,
    pub port: u16,
}

impl fmt::Display for Destination {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}:{}", self.network, self.port)
    }
}

/// Written with commas between, or as `none`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Outbound(pub Vec<Destination>);

impl Outbound {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

impl fmt::Display for Outbound {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let list = Vec::from_iter(self.0.iter().map(ToString::to_string)).join(",");
        formatter.write_str(if list.is_empty() { "none" } else { &list })
    }
}

impl FromStr for Outbound {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let read = |text: &str| {
            let (network, port) =
                text.split_once(':').map_or((text, None), |(network, port)| (network, Some(port)));
            let port = port.map_or(Ok(POSTGRESQL_PORT), str::parse).ok().filter(|port| *port > 0)?;
            Some(Destination { network: network.parse::<Ipv4Net>().ok()?.trunc(), port })
        };
        let destinations = text.split(',').map(str::trim).filter(|part| *part != "none").map(|part| {
            read(part).ok_or_else(|| {
                Error::invalid(format!("'{part}' is not an IPv4 network and a port, as in 10.0.0.0/8:5432."))
            })
        });
        Ok(Self(destinations.collect::<Result<std::collections::BTreeSet<_>>>()?.into_iter().collect()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_list_reads_back_in_one_spelling() {
        let spelled = |text: &str| text.parse::<Outbound>().ok().map(|list| list.to_string());
        assert_eq!(spelled("192.0.2.7/24:6432, 10.0.0.0/8").unwrap(), "10.0.0.0/8:5432,192.0.2.0/24:6432");
        assert_eq!(spelled("none").unwrap(), "none");
        assert_eq!(["", "10.0.0.1", "10.0.0.0/8:0", "::/0"].map(spelled), [const { None }; 4]);
    }
}
