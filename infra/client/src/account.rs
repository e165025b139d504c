//! Finds whom to log in as: in the `OS_*` variables, then in `clouds.yaml`, then in a local stack's directory.

use std::collections::BTreeMap;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use anyhow::{Context, anyhow, bail, ensure};
use serde::Deserialize;
use wellhouse_model::Secret;

pub(crate) const HOW_TO_START: &str = "Start one on this machine with `wellhouse up`, or set OS_AUTH_URL, OS_USERNAME, \
    OS_PASSWORD and OS_PROJECT_NAME to use another.";
const USUAL_CLOUD: &str = "wellhouse";

/// The fields are named as in `clouds.yaml`.
#[derive(Clone, Default, Deserialize)]
pub struct Account {
    pub auth_url: String,
    #[serde(alias = "user")]
    pub username: Option<String>,
    pub password: Option<Secret>,
    #[serde(alias = "project")]
    pub project_name: Option<String>,
    pub project_id: Option<String>,
    pub user_domain_name: Option<String>,
    pub project_domain_name: Option<String>,
    pub application_credential_id: Option<String>,
    pub application_credential_secret: Option<Secret>,
}

impl Account {
    /// A user's name and password, or an application credential's id and secret.
    pub(crate) fn login(&self) -> (&str, &str) {
        let (name, secret) = match self.application_credential_id {
            Some(_) => (&self.application_credential_id, &self.application_credential_secret),
            None => (&self.username, &self.password),
        };
        (name.as_deref().unwrap_or_default(), secret.as_ref().map_or("", Secret::expose))
    }

    pub(crate) fn find(data_dir: Option<&Path>) -> anyhow::Result<Self> {
        if let Some(auth_url) = variable("OS_AUTH_URL") {
            let required =
                |name| variable(name).with_context(|| format!("OS_AUTH_URL is set, so set {name} too."));
            if let Some(id) = variable("OS_APPLICATION_CREDENTIAL_ID") {
                let secret = Secret::new(required("OS_APPLICATION_CREDENTIAL_SECRET")?);
                let (application_credential_id, application_credential_secret) = (Some(id), Some(secret));
                return Ok(Self {
                    auth_url,
                    application_credential_id,
                    application_credential_secret,
                    ..Self::default()
                });
            }
            return Ok(Self {
                auth_url,
                username: Some(required("OS_USERNAME")?),
                password: Some(Secret::new(required("OS_PASSWORD")?)),
                user_domain_name: variable("OS_USER_DOMAIN_NAME"),
                project_domain_name: variable("OS_PROJECT_DOMAIN_NAME"),
                project_name: variable("OS_PROJECT_NAME").or(variable("OS_TENANT_NAME")),
                project_id: variable("OS_PROJECT_ID").or(variable("OS_TENANT_ID")),
                ..Self::default()
            });
        }
        if let Some(account) = Self::in_clouds_file()? {
            return Ok(account);
        }
        let local = data_dir.map(Self::of_local_stack).transpose()?.flatten();
        local.with_context(|| format!("There is no Wellhouse to talk to. {HOW_TO_START}"))
    }

    fn in_clouds_file() -> anyhow::Result<Option<Self>> {
        #[derive(Deserialize)]
        struct File {
            #[serde(default)]
            clouds: BTreeMap<String, Cloud>,
        }
        #[derive(Deserialize)]
        struct Cloud {
            #[serde(default)]
            auth: BTreeMap<String, Option<String>>,
        }

        let asked = variable("OS_CLOUD");
        for path in clouds_files() {
            let Some(text) = read(&path)? else { continue };
            // The parser's own message could quote a password.
            let File { mut clouds } = serde_yaml_ng::from_str(&text).map_err(|error| {
                let line = error.location().map_or(1, |place| place.line());
                anyhow!("{} is not a clouds.yaml that can be read, at line {line}.", path.display())
            })?;
            let only = clouds.keys().next().filter(|_| clouds.len() == 1).cloned();
            let name = asked.clone().or(only).unwrap_or(USUAL_CLOUD.into());
            let Some(Cloud { mut auth }) = clouds.remove(&name) else { break };
            auth.retain(|_, value| value.is_some());
            auth.extend(variable("OS_PASSWORD").map(|password| ("password".into(), Some(password))));
            let unusable = || format!("The cloud '{name}' in {} cannot be used", path.display());
            let account: Self =
                serde_json::to_value(auth).and_then(serde_json::from_value).with_context(unusable)?;
            let (who, secret) = account.login();
            let advice =
                "it needs a username and a password, or an application_credential_id and its secret.";
            ensure!(!who.is_empty() && !secret.is_empty(), "{}: {advice}", unusable());
            return Ok(Some(account));
        }
        match asked {
            Some(name) => bail!("OS_CLOUD is '{name}', and no clouds.yaml has that cloud."),
            None => Ok(None),
        }
    }

    fn of_local_stack(directory: &Path) -> anyhow::Result<Option<Self>> {
        let path = directory.join("credentials.json");
        let Some(text) = read(&path)? else { return Ok(None) };
        let damaged = |_| anyhow!("{} is damaged. `wellhouse up` writes it again.", path.display());
        let mut file: serde_json::Map<_, _> = serde_json::from_str(&text).map_err(damaged)?;
        let mut demo: serde_json::Map<_, _> = serde_json::from_value(
            file.remove("demo").filter(|demo| !demo.is_null()).or(file.remove("admin")).unwrap_or_default(),
        )
        .map_err(damaged)?;
        demo.extend(file.remove_entry("auth_url"));
        serde_json::from_value(demo.into()).map(Some).map_err(damaged)
    }
}

/// In the order in which OpenStack's clients look.
fn clouds_files() -> Vec<PathBuf> {
    let own = user_directory("XDG_CONFIG_HOME", ".config").map(|config| config.join("openstack/clouds.yaml"));
    let named = variable("OS_CLIENT_CONFIG_FILE").map(PathBuf::from);
    [named, Some("clouds.yaml".into()), own, Some("/etc/openstack/clouds.yaml".into())]
        .into_iter()
        .flatten()
        .collect()
}

pub(crate) fn user_directory(setting: &str, below_home: &str) -> Option<PathBuf> {
    variable(setting).map(PathBuf::from).or_else(|| Some(Path::new(&variable("HOME")?).join(below_home)))
}

fn variable(name: &str) -> Option<String> {
    std::env::var(name).ok().filter(|value| !value.is_empty())
}

fn read(path: &Path) -> anyhow::Result<Option<String>> {
    match std::fs::read_to_string(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        text => text.map(Some).with_context(|| format!("Cannot read {}", path.display())),
    }
}
