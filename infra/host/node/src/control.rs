//! The way to the control plane. Each request is signed with the host's own key.

use std::time::Duration;

use anyhow::Context as _;
use rcgen::{KeyPair, SigningKey};
use serde::Serialize;
use serde::de::DeserializeOwned;
use wellhouse_host_api::commands::Refusal;
use wellhouse_host_api::reports::SIGNATURE_HEADER;
use wellhouse_model::{Context, Error, HostId, Result, Secret};

const REACH: &str = "reach the control plane";

pub struct ControlPlane {
    pub http: reqwest::Client,
    pub url: String,
    pub host: HostId,
    pub key: KeyPair,
}

impl ControlPlane {
    pub fn new(url: &str, host: HostId, key_pem: &Secret) -> anyhow::Result<Self> {
        let mut http = reqwest::Client::builder()
            .no_gzip()
            .no_deflate()
            .connect_timeout(Duration::from_secs(10))
            .read_timeout(Duration::from_secs(120));
        if url.starts_with("http://") {
            http = http.no_proxy().tls_certs_only([]);
        }
        let key = KeyPair::from_pem(key_pem.expose()).context("Cannot read the host's key")?;
        Ok(Self { http: http.build()?, url: url.to_owned(), host, key })
    }

    pub async fn post<T: DeserializeOwned>(&self, path: &str, body: &impl Serialize) -> Result<T> {
        let body = serde_json::to_vec(body).or_internal("encode a request")?;
        let signature = hex::encode(self.key.sign(&body).or_internal("sign a request")?);
        let request = self.http.post(format!("{}{path}", self.url)).timeout(Duration::from_secs(35));
        let request = request.header("content-type", "application/json").header(SIGNATURE_HEADER, signature);
        let response = request.body(body).send().await.or_unavailable(REACH)?;
        let status = response.status();
        if status.is_success() {
            return response.json().await.or_unavailable(REACH);
        }
        Err(match response.json::<Refusal>().await {
            Ok(refusal) => Error::new(refusal.kind, refusal.message),
            Err(_) => Error::unavailable(format!("Could not {REACH}.")).because(status.to_string()),
        })
    }
}
