//! What agents ask of each other. The caller checks the host's certificate, and shows the secret of its replication.

use std::time::{Duration, Instant};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use wellhouse_host_api::commands::NodeSpec;
use wellhouse_host_api::replication::{Peer, Replication, longest_lease};
use wellhouse_host_api::{http_client, read_reply, tls};
use wellhouse_model::instance::ReplicationStatus;
use wellhouse_model::{Context, Error, HostId, Result, Secret};

use wellhouse_engines::ServicePasswords;

pub const SECRET_HEADER: &str = "x-wellhouse-secret";
/// On a copy, whose data holds the service's accounts.
pub const PASSWORDS_HEADER: &str = "x-wellhouse-passwords";
const TIME_TO_ANSWER: Duration = Duration::from_secs(1);
const TIME_FOR_UPSTREAM: Duration = Duration::from_secs(30);
const REACH: &str = "reach the other server's host";

#[derive(Serialize, Deserialize)]
pub struct Renewal {
    pub host: HostId,
    /// Its server hangs, or will not start.
    pub(crate) is_sick: bool,
    /// Of the lease. A standby of release 0.1 takes it for the longest.
    #[serde(default = "longest_lease")]
    pub(crate) length: Duration,
}

#[derive(Serialize, Deserialize)]
pub struct Standing {
    /// Whatever the primary commits after this, it commits under `terms`.
    pub position: u64,
    /// A pair's epoch and term.
    pub(crate) terms: Option<(u64, Option<u64>)>,
    /// Why its last copy broke off, which the stream itself cannot say.
    #[serde(default)]
    pub(crate) copy_failure: Option<String>,
    /// See [`ReplicationStatus::history`].
    #[serde(default)]
    pub(crate) history: Option<String>,
}

pub(crate) fn admits(spec: &NodeSpec, secret: &Secret) -> bool {
    spec.replication.as_ref().is_some_and(|replication| replication.secret == *secret)
}

pub(crate) struct PeerClient {
    http: reqwest::Client,
    url: String,
    secret: Secret,
}

impl PeerClient {
    pub(crate) fn new(replication: &Replication, Peer { host, endpoint, instance }: Peer) -> Result<Self> {
        Ok(Self {
            http: http_client(tls::peer_config(&replication.authority_pem)?, host, endpoint)?,
            url: format!("https://{}:{}/v1/peers/{instance}", tls::host_name(host), endpoint.port()),
            secret: replication.secret.clone(),
        })
    }

    pub(crate) fn of_upstream(spec: &NodeSpec) -> Result<Self> {
        let both = spec.replication.as_ref().zip(spec.upstream());
        let (replication, upstream) = both.ok_or_else(|| Error::internal("It has no upstream."))?;
        Self::new(replication, upstream.peer)
    }

    pub(crate) async fn renew(&self, renewal: Renewal) -> Result<ReplicationStatus> {
        ask(self.post("lease").json(&renewal)).await
    }

    pub(crate) async fn standing(&self) -> Result<Standing> {
        ask(self.post("standing")).await
    }

    /// The two hosts are told at the same time, and the upstream may have to restart first.
    pub(crate) async fn await_standing(&self) -> Result<Standing> {
        let started = Instant::now();
        loop {
            match self.standing().await {
                Err(_) if started.elapsed() < TIME_FOR_UPSTREAM => {
                    tokio::time::sleep(Duration::from_millis(25)).await
                }
                outcome => return outcome,
            }
        }
    }

    /// It takes a checkpoint, so the caller bounds this wait.
    pub(crate) async fn ask_for_rewind(&self) -> Result<()> {
        read_reply(self.post("rewind").send().await.or_unavailable(REACH)?).await
    }

    /// Resolves once it has failed to give its standing for that long.
    pub(crate) async fn lost_for(&self, patience: Duration) -> Error {
        let mut heard = Instant::now();
        loop {
            tokio::time::sleep(patience / 60).await;
            match self.standing().await {
                Ok(_) => heard = Instant::now(),
                Err(error) if heard.elapsed() > patience => return error,
                Err(_) => {}
            }
        }
    }

    pub(crate) async fn copy(&self) -> Result<(ServicePasswords, reqwest::Response)> {
        let reply = self.post("copy").send().await.or_unavailable(REACH)?;
        match reply
            .headers()
            .get(PASSWORDS_HEADER)
            .and_then(|value| serde_json::from_slice(value.as_bytes()).ok())
        {
            Some(passwords) => Ok((passwords, reply)),
            None => read_reply::<()>(reply).await.and(Err(Error::internal("The host sent no copy."))),
        }
    }

    fn post(&self, subject: &str) -> reqwest::RequestBuilder {
        self.http.post(format!("{}/{subject}", self.url)).header(SECRET_HEADER, self.secret.expose())
    }
}

async fn ask<T: DeserializeOwned>(request: reqwest::RequestBuilder) -> Result<T> {
    read_reply(request.timeout(TIME_TO_ANSWER).send().await.or_unavailable(REACH)?).await
}
