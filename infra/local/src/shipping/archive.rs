//! The objects of the table's copy. Each is compressed, and encrypted so that it opens only under its own key.

use anyhow::{Context, ensure};
use futures::{StreamExt, TryStreamExt, stream};
use serde::Serialize;
use serde::de::DeserializeOwned;
use wellhouse_store::Bucket;

use crate::table::MasterKey;

/// The first byte of each object.
const FORMAT: u8 = 1;
const KEYS_AT_ONCE: usize = 1000;
pub(super) const REQUESTS_AT_ONCE: usize = 16;

pub(super) struct Archive {
    bucket: Bucket,
    key: MasterKey,
}

impl Archive {
    pub(super) fn new(bucket: Bucket, key: MasterKey) -> Self {
        Self { bucket, key }
    }

    pub(super) fn key(&self) -> &MasterKey {
        &self.key
    }

    pub(super) async fn put(&self, name: &str, bytes: Vec<u8>) -> anyhow::Result<()> {
        let compressed = tokio::task::spawn_blocking(move || zstd::encode_all(&bytes[..], 1)).await??;
        let object = [&[FORMAT], &self.key.seal(name, compressed)?[..]].concat();
        Ok(self.bucket.put(&in_folder(name), object).await?)
    }

    pub(super) async fn get(&self, name: &str) -> anyhow::Result<Vec<u8>> {
        let object = self.bucket.get(&in_folder(name)).await?;
        ensure!(object.first() == Some(&FORMAT), "{} is damaged, or from a later release.", in_folder(name));
        let advice = || {
            format!(
                "The key file does not open {}. It is another deployment's, or the object is damaged.",
                in_folder(name)
            )
        };
        Ok(zstd::decode_all(&self.key.open(name, &object[1..]).with_context(advice)?[..])?)
    }

    pub(super) async fn put_json(&self, name: &str, value: &impl Serialize) -> anyhow::Result<()> {
        self.put(name, serde_json::to_vec(value)?).await
    }

    pub(super) async fn get_json<T: DeserializeOwned>(&self, name: &str) -> anyhow::Result<T> {
        serde_json::from_slice(&self.get(name).await?)
            .with_context(|| format!("Cannot read {}", in_folder(name)))
    }

    /// The names that begin with `prefix`, in order.
    pub(super) async fn list(&self, prefix: &str) -> anyhow::Result<Vec<String>> {
        let (prefix, mut keys) = (in_folder(prefix), Vec::<String>::new());
        loop {
            let (more, is_truncated) =
                self.bucket.page(&prefix, keys.last().map(String::as_str), KEYS_AT_ONCE).await?;
            let has_ended = !is_truncated || more.is_empty();
            keys.extend(more.into_iter().map(|(key, _)| key));
            if has_ended {
                return Ok(keys
                    .iter()
                    .filter_map(|key| key.strip_prefix(Bucket::CONTROL_FOLDER))
                    .map(str::to_owned)
                    .collect());
            }
        }
    }

    pub(super) async fn delete(&self, names: Vec<String>) -> anyhow::Result<()> {
        let delete = |name: String| async move { self.bucket.delete(&in_folder(&name)).await };
        Ok(stream::iter(names).map(delete).buffer_unordered(REQUESTS_AT_ONCE).try_collect().await?)
    }
}

fn in_folder(name: &str) -> String {
    format!("{}{name}", Bucket::CONTROL_FOLDER)
}
