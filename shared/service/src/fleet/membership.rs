//! How hosts come and go.

use std::collections::BTreeSet;
use std::net::Ipv4Addr;

use aws_lc_rs::signature::{ECDSA_P256_SHA256_ASN1, ParsedPublicKey};
use chrono::Utc;
use ipnet::Ipv4Net;
use wellhouse_control::secrets::sha256;
use wellhouse_host_api::reports::{CertificateCall, Join, Welcome};
use wellhouse_model::event::Event;
use wellhouse_model::host::{Description, Host, HostAllocations, JoinToken, Reservation};
use wellhouse_model::identity::check_name;
use wellhouse_model::instance::Instance;
use wellhouse_model::{Error, ErrorKind, HostId, ProjectId, Result, Secret};
use wellhouse_store::{Document, Key, Owned, journal, keys, retry_contended};

use wellhouse_workflows::start_spare;

use crate::Service;

impl Service {
    /// Stores `token` under `name`, in place of any earlier token of that name.
    pub async fn set_join_token(&self, name: &str, token: &Secret) -> Result<()> {
        check_name("join token", name)?;
        let token = JoinToken { name: name.to_owned(), digest: sha256(token.expose()), created: Utc::now() };
        self.store.replace(&token).await
    }

    pub async fn join_tokens(&self) -> Result<Vec<JoinToken>> {
        self.store.list(keys::join_tokens()).await
    }

    /// Hosts that joined with it stay: they sign with keys of their own.
    pub async fn revoke_join_token(&self, name: &str) -> Result<()> {
        let token = self.store.all(keys::join_tokens()).await?.into_iter().find(|token| token.name == name);
        self.store
            .delete(&token.ok_or_else(|| Error::not_found(format!("There is no join token '{name}'.")))?)
            .await
    }

    /// Joining again with the same key only issues another certificate.
    pub async fn join(&self, join: &Join) -> Result<Welcome> {
        let digest = sha256(join.token.expose());
        if !self.join_tokens().await?.iter().any(|token| token.digest == digest) {
            return Err(Error::new(
                ErrorKind::Unauthenticated,
                "The join token is wrong or has been revoked.",
            ));
        }
        if join.public_key.len() != 65
            || ParsedPublicKey::new(&ECDSA_P256_SHA256_ASN1, &join.public_key).is_err()
        {
            return Err(Error::invalid("'public_key' is not an uncompressed P-256 point."));
        }
        let event =
            Event::notice("host.join", format!("A host has joined in the zone '{}'.", join.description.zone));
        journal::noting(event, retry_contended(|| self.register(join))).await?;
        let signer = self.control.signer().await?;
        signer.welcome(join.host, &join.public_key)
    }

    /// For a host that has heard that the authority has changed.
    pub async fn renew_host_certificate(&self, body: &[u8], signature: &[u8]) -> Result<Welcome> {
        let CertificateCall { host, sent } = serde_json::from_slice(body)
            .map_err(|error| Error::invalid(format!("The call could not be read: {error}.")))?;
        self.authenticate((host, sent), body, signature).await?;
        self.control.signer().await?.welcome(host, &self.control.host(host).await?.public_key)
    }

    pub async fn set_draining(&self, id: HostId, draining: bool) -> Result<()> {
        journal::amend(|draft| draft.project = ProjectId::NONE);
        retry_contended(|| async {
            let mut host = self.control.stored_host(id).await?;
            host.draining = draining;
            self.store.save(&mut host).await
        })
        .await?;
        start_spare::evict(&self.control, id, |held| held.spares.extract_if(.., |_| draining).collect()).await
    }

    /// Refuses a host that instances or volumes still live on. Clean-ups that wait for it are given up.
    pub async fn remove_host(&self, id: HostId) -> Result<()> {
        let mut instances = self.store.all(Instance::everywhere()).await?;
        instances.retain(|instance| instance.reservations().contains_key(&id));
        let (instances, borrowers): (Vec<_>, Vec<_>) = instances
            .into_iter()
            .partition(|instance| instance.moving.is_some() || instance.has_server_on(id));
        let instances = instances.into_iter().map(|instance| instance.id.to_string());
        let volumes =
            self.store.all(keys::volumes_on(id)).await?.into_iter().map(|volume| volume.id.to_string());
        for (noun, ids) in [("instance", Vec::from_iter(instances)), ("volume", Vec::from_iter(volumes))] {
            if let Some(example) = ids.first() {
                let message = format!(
                    "The host still has {} {noun}(s), such as {example}. Evacuate it first, or rebuild them if it is lost.",
                    ids.len()
                );
                return Err(Error::wrong_state(message));
            }
        }
        self.set_draining(id, true).await?;
        for borrower in borrowers {
            retry_contended(|| self.make_addresses_own(borrower.key(), id)).await?;
        }
        self.write_off_leftovers(id).await?;
        retry_contended(|| async {
            let host = self.control.stored_host(id).await?;
            let mut transaction = self.store.transaction();
            // The allocations are exact, where the index above may lag.
            if let Some(allocations) = self.store.get(keys::allocations(id)).await? {
                if allocations.reserved != Reservation::default() {
                    return Err(Error::wrong_state(
                        "The host still has a standby, or an address of its pools is in use.",
                    ));
                }
                transaction.delete(&allocations)?;
            }
            self.keep_defaults(&mut transaction, None).await?;
            transaction.delete(&host)?;
            self.store.commit(transaction).await
        })
        .await?;
        for listed in self.store.all(keys::all_recycled()).await?.iter().filter(|listed| listed.host == id) {
            self.purge(listed.instance.project, listed.instance.id, |stored| stored.host == id).await?;
        }
        self.record_watermarks(id, Vec::new()).await?;
        self.store.discard(keys::watermarks(id)).await?;
        self.store.discard(keys::last_heartbeat(id)).await
    }

    /// An instance keeps the addresses of a host that leaves. Its own host's allocations hold them from then on.
    async fn make_addresses_own(&self, key: Key<Instance>, leaving: HostId) -> Result<()> {
        let borrower = self.store.get(key).await?.filter(|instance| instance.home() == Some(leaving));
        let Some(mut instance) = borrower else { return Ok(()) };
        let (own, mut before) = (instance.idle_placement()?.host, instance.reservations());
        instance.lender = None;
        instance.pair.iter_mut().flat_map(|pair| &mut pair.floating).for_each(|floating| floating.home = own);
        let (mut transaction, mut after) = (self.store.transaction(), instance.reservations());
        for host in [leaving, own] {
            let [before, after] =
                [&mut before, &mut after].map(|shares| shares.remove(&host).unwrap_or_default());
            self.control.exchange_reservation(&mut transaction, host, &before, &after).await?;
        }
        transaction.save(&instance)?;
        self.store.commit(transaction).await
    }

    /// The addresses of a host's pools that other hosts' allocations hold.
    pub(super) async fn held_elsewhere(
        &self,
        id: HostId,
        description: &Description,
    ) -> Result<BTreeSet<Ipv4Addr>> {
        let others =
            self.store.list(keys::all_allocations()).await?.into_iter().filter(|other| other.host != id);
        let held = others.flat_map(|other| other.reserved.addresses);
        Ok(held.filter(|address| description.pools().any(|pool| pool.contains(address))).collect())
    }

    async fn register(&self, join: &Join) -> Result<()> {
        match self.store.get(keys::host(join.host)).await? {
            Some(known) if known.public_key == join.public_key => return Ok(()),
            Some(_) => return Err(Error::new(ErrorKind::AlreadyExists, "Another host has that id.")),
            None => self.check_description(join.host, &join.description).await?,
        }
        let (public_key, description) = (join.public_key.clone(), join.description.clone());
        let mut transaction = self.store.transaction();
        self.keep_defaults(&mut transaction, Some(&description)).await?;
        let mut allocations = HostAllocations::new(join.host);
        allocations.avoided = self.held_elsewhere(join.host, &description).await?;
        transaction.insert(Host {
            id: join.host,
            public_key,
            draining: false,
            description,
            is_unsurveyed: false,
        })?;
        transaction.insert(allocations)?;
        self.store.commit(transaction).await
    }

    /// Two servers on one address would each get some of the other's clients.
    pub(super) async fn check_description(&self, id: HostId, description: &Description) -> Result<()> {
        check_name("zone", &description.zone)?;
        let overlap = |a: Ipv4Net, b: Ipv4Net| a.contains(&b) || b.contains(&a);
        if description.public_pool.is_some_and(|public| overlap(public, description.private_pool)) {
            return Err(Error::invalid("The private and the public pool overlap."));
        }
        for other in self.store.all(keys::hosts()).await?.iter().filter(|other| other.id != id) {
            let is_taken = |ours: &Ipv4Net| other.description.pools().any(|theirs| overlap(*ours, theirs));
            if let Some(pool) = description.pools().find(is_taken) {
                return Err(Error::invalid(format!(
                    "The pool {pool} overlaps one of the host {}.",
                    other.id
                )));
            }
        }
        Ok(())
    }
}
