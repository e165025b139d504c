//! A token, and where it is good. It is kept between commands, since checking a password is slow on purpose.

use std::io::Write;
use std::os::unix::fs::DirBuilderExt;
use std::path::PathBuf;

use anyhow::{Context, ensure};
use aws_lc_rs::{digest, hmac};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use wellhouse_model::Secret;

use crate::account::{Account, user_directory};

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Session {
    pub(crate) token: Secret,
    pub(crate) project: String,
    /// The deployment's URL.
    pub(crate) origin: String,
    /// Ties it to the password that it was got with.
    proof: String,
}

impl Session {
    pub(crate) fn request(account: &Account) -> (String, Value) {
        let root = account.auth_url.trim_end_matches('/');
        let url = format!("{}/v3/auth/tokens", root.strip_suffix("/v3").unwrap_or(root));
        let (who, secret) = account.login();
        if account.application_credential_id.is_some() {
            let identity = json!({"methods": ["application_credential"], "application_credential": {"id": who, "secret": secret}});
            return (url, json!({"auth": {"identity": identity}}));
        }
        let [users, domain] = [&account.user_domain_name, &account.project_domain_name]
            .map(|name| json!({"name": name.as_deref().unwrap_or("Default")}));
        let user = json!({"name": who, "password": secret, "domain": users});
        let mut auth = json!({"identity": {"methods": ["password"], "password": {"user": user}}});
        match (&account.project_name, &account.project_id) {
            (_, Some(id)) => auth["scope"] = json!({"project": {"id": id}}),
            (Some(name), None) => auth["scope"] = json!({"project": {"name": name, "domain": domain}}),
            (None, None) => {}
        }
        (url, json!({"auth": auth}))
    }

    pub(crate) fn from_reply(account: &Account, token: &str, reply: &Value) -> anyhow::Result<Self> {
        let url_of = |kind: &str| {
            let service =
                reply["token"]["catalog"].as_array()?.iter().find(|service| service["type"] == kind)?;
            service["endpoints"].as_array()?.iter().find(|endpoint| endpoint["interface"] == "public")?["url"]
                .as_str()
        };
        let project = reply["token"]["project"]["id"].as_str().context("The login named no project.")?;
        let origin = url_of("database").and_then(|url| url.strip_suffix(&format!("/v1.0/{project}")));
        // Another cloud's Trove would take a create, and ignore the fields that are ours.
        ensure!(
            origin.is_some_and(|origin| url_of("rdsv3").is_some_and(|url| url.starts_with(origin))),
            "{} is not a Wellhouse. Set OS_AUTH_URL or OS_CLOUD to name one.",
            account.auth_url
        );
        Ok(Self {
            token: Secret::new(token),
            project: project.to_owned(),
            origin: origin.unwrap_or_default().to_owned(),
            proof: proof(token, account),
        })
    }

    pub(crate) fn recall(account: &Account) -> Option<Self> {
        let kept: Self = serde_json::from_slice(&std::fs::read(place(account)?).ok()?).ok()?;
        (kept.proof == proof(kept.token.expose(), account)).then_some(kept)
    }

    /// Returns `None` if there is nowhere to keep it. The next command then logs in again.
    pub(crate) fn keep(&self, account: &Account) -> Option<()> {
        let path = place(account)?;
        std::fs::DirBuilder::new().recursive(true).mode(0o700).create(path.parent()?).ok()?;
        let mut draft = tempfile::NamedTempFile::new_in(path.parent()?).ok()?;
        draft.write_all(&serde_json::to_vec(self).ok()?).ok()?;
        draft.persist(path).ok().map(drop)
    }
}

fn proof(token: &str, account: &Account) -> String {
    hex::encode(hmac::sign(
        &hmac::Key::new(hmac::HMAC_SHA256, token.as_bytes()),
        account.login().1.as_bytes(),
    ))
}

fn place(account: &Account) -> Option<PathBuf> {
    let Account { auth_url, project_name, project_id, user_domain_name, project_domain_name, .. } = account;
    let who =
        json!([auth_url, account.login().0, project_name, project_id, user_domain_name, project_domain_name])
            .to_string();
    let name = hex::encode(digest::digest(&digest::SHA256, who.as_bytes()));
    Some(user_directory("XDG_CACHE_HOME", ".cache")?.join("wellhouse/tokens").join(name))
}
