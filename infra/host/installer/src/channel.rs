//! Fetches packages from conda-forge, or from a mirror of it.

use std::path::Path;
use std::time::Duration;

use anyhow::{Context, ensure};
use aws_lc_rs::digest::{self, SHA256};
use backon::{ExponentialBuilder, Retryable};
use rattler_conda_types::ChannelConfig;
use reqwest::{Client, Url};
use tokio::io::AsyncWriteExt;

use crate::pins::Package;

const NAME: &str = "conda-forge";
const RETRIES: usize = 2;

pub struct Channel {
    http: Client,
    /// With no slash at its end.
    url: String,
}

impl Channel {
    /// Without a `mirror`, it is the public channel.
    pub fn new(mirror: Option<Url>) -> anyhow::Result<Self> {
        let url = match mirror {
            Some(url) => url,
            None => ChannelConfig::default_with_root_dir("/".into()).channel_alias.join(NAME)?,
        };
        // A package is checked as it was stored, so nothing may be decoded on the way.
        let mut http = Client::builder().no_gzip().no_deflate();
        if url.scheme() == "http" {
            http = http.tls_certs_only([]);
        }
        let http =
            http.connect_timeout(Duration::from_secs(15)).read_timeout(Duration::from_secs(60)).build()?;
        Ok(Self { http, url: url.as_str().trim_end_matches('/').to_owned() })
    }

    /// If this succeeds, `file` has the pinned size and checksum.
    pub(crate) async fn fetch(&self, package: &Package, file: &Path) -> anyhow::Result<()> {
        let is_passing = |error: &anyhow::Error| {
            error
                .downcast_ref::<reqwest::Error>()
                .is_some_and(|error| error.status().is_none_or(|status| !status.is_client_error()))
        };
        let pauses =
            ExponentialBuilder::new().with_min_delay(Duration::from_millis(500)).with_max_times(RETRIES);
        let fetched = (|| self.fetch_once(package, file)).retry(pauses).when(is_passing).await;
        fetched.with_context(|| format!("Cannot fetch {} from {NAME}", package.file_name()))
    }

    async fn fetch_once(&self, package: &Package, file: &Path) -> anyhow::Result<()> {
        let mut reply =
            self.http.get(format!("{}/{}", self.url, package.path)).send().await?.error_for_status()?;
        let (mut file, mut sum, mut bytes) =
            (tokio::fs::File::create(file).await?, digest::Context::new(&SHA256), 0);
        while let Some(chunk) = reply.chunk().await? {
            bytes += chunk.len() as u64;
            ensure!(bytes <= package.bytes, "it is larger than the pinned one");
            sum.update(&chunk);
            file.write_all(&chunk).await?;
        }
        ensure!(hex::encode(sum.finish()) == package.sha256, "its checksum is not the pinned one");
        Ok(file.flush().await?)
    }
}
