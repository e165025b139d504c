//! As much of Secrets Manager as the deployment's keyring needs: one secret.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use axum::Router;
use axum::body::Bytes;
use axum::extract::State;
use axum::http::{HeaderMap, StatusCode};
use axum::routing::post;
use serde_json::{Value, json};
use wellhouse_model::Secret;
use wellhouse_service::Keyring;

use crate::table::ChangeLog;

pub(super) const KEYRING: &str = "keyring";

/// Where the keyring is.
#[derive(Clone)]
pub(super) enum Keeper {
    File(PathBuf),
    /// Sealed, in the table's own file.
    Table(Arc<ChangeLog>),
}

impl Keeper {
    fn read(&self) -> anyhow::Result<Option<Secret>> {
        match self {
            Self::File(file) if !file.try_exists()? => Ok(None),
            Self::File(file) => Ok(Some(Secret::new(std::fs::read_to_string(file)?))),
            Self::Table(log) => log.keyring(),
        }
    }

    fn write(&self, text: &str) -> anyhow::Result<()> {
        match self {
            Self::File(file) => Ok(replace(file, text)?),
            Self::Table(log) => log.set_keyring(text),
        }
    }
}

pub(super) fn router(keeper: Keeper, is_first_start: bool) -> anyhow::Result<Router> {
    if keeper.read()?.is_none() {
        if let (Keeper::File(file), false) = (&keeper, is_first_start) {
            anyhow::bail!(
                "{} is missing, and it holds the keys to this stack. Put it back from a backup.",
                file.display()
            );
        }
        keeper.write(Keyring::generate()?.to_json()?.expose())?;
    }
    Ok(Router::new().route("/", post(handle)).with_state(keeper))
}

async fn handle(State(keeper): State<Keeper>, headers: HeaderMap, body: Bytes) -> (StatusCode, String) {
    let request: Value = serde_json::from_slice(&body).unwrap_or_default();
    let target =
        wellhouse_http::header_text(&headers, "x-amz-target").filter(|_| request["SecretId"] == KEYRING);
    let outcome = match (target, request["SecretString"].as_str()) {
        (Some("secretsmanager.GetSecretValue"), _) => keeper.read().map(|text| json!({"SecretString": text})),
        (Some("secretsmanager.PutSecretValue"), Some(text)) => keeper.write(text).map(|()| json!({})),
        _ => Err(anyhow::anyhow!("that is not served here")),
    };
    match outcome {
        Ok(reply) => (StatusCode::OK, reply.to_string()),
        Err(error) => {
            let fault = json!({"__type": "InternalServiceError", "Message": error.to_string()});
            (StatusCode::INTERNAL_SERVER_ERROR, fault.to_string())
        }
    }
}

fn replace(file: &Path, text: &str) -> std::io::Result<()> {
    let directory = file.parent().unwrap_or(file);
    let mut next = tempfile::NamedTempFile::new_in(directory)?;
    next.write_all(text.as_bytes())?;
    next.as_file().sync_all()?;
    next.persist(file)?;
    std::fs::File::open(directory)?.sync_all()
}
