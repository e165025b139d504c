//! Decides where a webhook may connect. Its name is resolved once, and only the addresses that were judged are used.

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use ipnet::Ipv4Net;
use reqwest::Url;
use wellhouse_model::webhook::AllowedNetwork;
use wellhouse_model::{Error, Result, Secret};
use wellhouse_store::keys;

use crate::Service;

const LONGEST_URL: usize = 2048;
const TIME_TO_RESOLVE: Duration = Duration::from_secs(5);

/// No error quotes the URL.
pub(super) fn parse(url: &Secret) -> Result<Url> {
    let is_usable = |url: &Url| matches!(url.scheme(), "http" | "https") && url.as_str().len() <= LONGEST_URL;
    let refusal =
        || Error::invalid(format!("'url' must be an http or https URL of up to {LONGEST_URL} bytes."));
    url.expose().parse().ok().filter(is_usable).ok_or_else(refusal)
}

/// Where the service itself can be reached.
#[derive(Default)]
struct OwnAddresses {
    /// Of the gateway, the embedded services and the agents.
    listeners: Vec<SocketAddr>,
    /// Of the database servers.
    pools: Vec<Ipv4Net>,
}

impl OwnAddresses {
    fn contains(&self, target: SocketAddr) -> bool {
        let address = AllowedNetwork::plain(target.ip());
        let answers = |listener: &SocketAddr| {
            let is_same = listener.ip().to_canonical() == address
                || (listener.ip().is_unspecified() && is_local(address));
            listener.port() == target.port() && is_same
        };
        self.listeners.iter().any(answers)
            || matches!(address, IpAddr::V4(address) if self.pools.iter().any(|pool| pool.contains(&address)))
    }
}

/// Only one of this machine's addresses can be bound. That sends nothing.
fn is_local(address: IpAddr) -> bool {
    std::net::UdpSocket::bind((address, 0)).is_ok()
}

/// One forbidden address refuses the name, since a client may try any of them.
fn judge(targets: &[SocketAddr], allowed: &[AllowedNetwork], own: &OwnAddresses) -> Result<()> {
    if !targets.iter().all(|target| allowed.iter().any(|network| network.allows(target.ip()))) {
        return Err(Error::invalid(
            "The URL leads outside the networks that webhooks may reach. The operator lists those in --allow-webhooks.",
        ));
    }
    if targets.iter().any(|target| own.contains(*target)) {
        return Err(Error::invalid("The URL leads to the service itself, or to a database server."));
    }
    Ok(())
}

async fn resolve(url: &Url) -> Result<Vec<SocketAddr>> {
    let host = url.host_str().unwrap_or_default().trim_matches(['[', ']']);
    let lookup = tokio::net::lookup_host((host, url.port_or_known_default().unwrap_or_default()));
    match tokio::time::timeout(TIME_TO_RESOLVE, lookup).await {
        Ok(Ok(addresses)) => Ok(addresses.collect()),
        _ => Err(Error::invalid(format!("The name '{host}' cannot be resolved."))),
    }
}

impl Service {
    pub(super) async fn allowed_addresses(&self, url: &Url) -> Result<Vec<SocketAddr>> {
        let allowed = &self.settings.allow_webhooks;
        if allowed.is_empty() {
            return Err(Error::invalid(
                "Webhooks may reach no network yet. The operator lists those in --allow-webhooks.",
            ));
        }
        let (targets, mut own) = (resolve(url).await?, OwnAddresses::default());
        for host in self.store.list(keys::hosts()).await? {
            own.listeners.push(host.description.endpoint);
            own.pools.extend(host.description.pools());
        }
        own.listeners.extend(self.listen);
        for own_url in
            self.own_urls.iter().filter(|own| own.port_or_known_default() == url.port_or_known_default())
        {
            // A name that does not resolve here is no way to the service.
            own.listeners.extend(resolve(own_url).await.unwrap_or_default());
        }
        judge(&targets, allowed, &own).map(|()| targets)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_services_own_addresses_are_refused_within_an_allowed_network() {
        let allowed = ["10.0.0.0/8", "127.0.0.0/8"].map(|network| network.parse().unwrap());
        let own = OwnAddresses {
            listeners: vec!["10.0.0.1:8780".parse().unwrap(), "0.0.0.0:8779".parse().unwrap()],
            pools: vec!["10.9.0.0/24".parse().unwrap()],
        };
        let passes = |targets: &str| {
            judge(&Vec::from_iter(targets.split(' ').map(|text| text.parse().unwrap())), &allowed, &own)
                .is_ok()
        };
        assert_eq!(["10.0.0.1:443", "127.0.0.1:9000", "10.0.0.2:8780"].map(passes), [true; 3]);
        let refused = ["10.0.0.1:8780", "[::ffff:10.0.0.1]:8780", "127.0.0.5:8779", "10.9.0.7:80"];
        assert_eq!(refused.map(passes), [false; 4]);
        assert!(!passes("10.0.0.1:443 169.254.169.254:443"));
    }

    #[test]
    fn an_address_is_judged_as_what_it_means_however_it_is_written() {
        for text in ["http://2852039166/", "http://0xa9.0xfe.0xa9.0xfe/", "http://a.example@169.254.169.254/"]
        {
            assert_eq!(parse(&Secret::new(text)).unwrap().host_str(), Some("169.254.169.254"));
        }
        assert!(
            ["file:///etc/passwd", "gopher://a/", "a.example"]
                .iter()
                .all(|text| parse(&Secret::new(*text)).is_err())
        );
    }
}
