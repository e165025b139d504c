use std::io::Write;

use aws_lc_rs::digest::{Context as Digest, SHA256};
use axum::body::Bytes;
use reqwest::StatusCode;
use tokio::sync::mpsc;
use wellhouse_host_api::archive::ArchiveRequest;
use wellhouse_model::backup::File;
use wellhouse_model::{Error, JobId, Result};
use zstd::stream::{raw, zio};

use super::{Archive, persist, unreachable};
use crate::files;

const WRITE_BYTES: usize = 256 << 10;

impl Archive {
    /// Decompresses `files`, as one stream, into `sink`. Nothing that it wrote can be trusted unless it succeeds.
    pub(crate) async fn download(
        &self,
        job: JobId,
        files: &[File],
        is_log: bool,
        sink: impl Write + Send + 'static,
    ) -> anyhow::Result<()> {
        let (sender, mut chunks) = mpsc::channel::<Bytes>(16);
        let decompress = files::blocking(move || {
            let mut decoder = zio::Writer::new_with_capacity(sink, raw::Decoder::new()?, WRITE_BYTES);
            while let Some(chunk) = chunks.blocking_recv() {
                decoder.write_all(&chunk)?;
            }
            Ok(decoder.flush()?)
        });
        let fetch = async move {
            for file in files {
                self.fetch(
                    self.ask(ArchiveRequest::Read { job, name: file.name.clone(), is_log }).await?,
                    file,
                    &sender,
                )
                .await?;
            }
            Result::<()>::Ok(())
        };
        // A wrong checksum says more than whatever choked on the file.
        let (fetched, decompressed) = tokio::join!(fetch, decompress);
        fetched?;
        decompressed
    }

    async fn fetch(&self, link: String, file: &File, sender: &mpsc::Sender<Bytes>) -> Result<()> {
        let damaged = |how: &str| Error::internal(format!("Its file {} {how}.", file.name));
        let open = || async {
            match self.0.http.get(&link).send().await.map_err(unreachable)? {
                reply if reply.status() == StatusCode::NOT_FOUND => Err(damaged("is missing")),
                reply => reply.error_for_status().map_err(unreachable),
            }
        };
        let (mut reply, mut digest, mut bytes) = (persist(open).await?, Digest::new(&SHA256), 0);
        while let Some(chunk) = reply.chunk().await.map_err(unreachable)?.filter(|_| bytes <= file.bytes) {
            digest.update(&chunk);
            bytes += chunk.len() as u64;
            // If the other end has failed, it says so itself.
            drop(sender.send(chunk).await);
        }
        match hex::encode(digest.finish()) {
            _ if bytes != file.bytes => Err(damaged("has the wrong length")),
            sha256 if sha256 != file.sha256 => Err(damaged("has the wrong checksum")),
            _ => Ok(()),
        }
    }
}
