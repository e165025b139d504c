//! What it takes to connect to a server as one user, and the URL that says so.

use std::path::Path;

use anyhow::{anyhow, bail};
use reqwest::StatusCode;
use serde::Deserialize;
use wellhouse_model::Secret;

use crate::api::{Api, Refusal, Service, escape};
use crate::engine::Product;
use crate::instance::Instance;
use crate::terminal::say;

#[derive(Clone, Deserialize)]
pub(crate) struct Credentials {
    pub(crate) user: String,
    pub(crate) password: Secret,
    pub(crate) database: Option<String>,
    /// False if the server could not be asked whether it still takes the password.
    #[serde(default)]
    pub(crate) verified: bool,
}

#[derive(Clone)]
pub(crate) struct Login {
    pub(crate) instance: Instance,
    pub(crate) credentials: Credentials,
}

impl Login {
    pub(crate) async fn of_root(api: &Api, instance: Instance) -> anyhow::Result<Self> {
        let instance = api.await_idle(instance.clone(), format!("Waiting for '{}'", instance.name)).await?;
        let name = &instance.name;
        if let Some(fault) = instance.fault.as_ref().filter(|_| instance.hostname.is_empty()) {
            bail!("'{name}' was never built: {} Delete it, and create it again.", fault.message);
        }
        let credentials = api.get(Service::Database, instance.path("credentials")).read("credentials").await;
        let credentials: Credentials = credentials.map_err(|error| {
            let needs_new = [StatusCode::NOT_FOUND, StatusCode::UNPROCESSABLE_ENTITY];
            match needs_new.into_iter().any(|status| Refusal::is(&error, status)) {
                true => anyhow!(
                    "{error} `wellhouse db reset-password {name}` gives root a new one, and prints its URL."
                ),
                false => error,
            }
        })?;
        if instance.stopped {
            say(format!("'{name}' is stopped. `wellhouse db start {name}` starts it."));
        } else if !credentials.verified {
            say(format!("'{name}' is {}, so the password could not be checked.", instance.status));
        }
        if let Some(gone) =
            instance.first_database.as_ref().filter(|first| credentials.database.as_ref() != Some(first))
        {
            say(format!("'{name}' no longer has its first database, '{gone}'."));
        }
        Ok(Self { instance, credentials })
    }

    pub(crate) fn in_database(mut self, database: Option<String>) -> Self {
        self.credentials.database = database.or(self.credentials.database);
        self
    }

    /// With the file of the deployment's authority, a client also checks whom it is talking to.
    pub(crate) fn url(&self, authority: Option<&Path>) -> String {
        let (Instance { hostname, port, .. }, Credentials { user, password, database, .. }) =
            (&self.instance, &self.credentials);
        let authority = authority.map(|file| escape(&file.to_string_lossy()).replace("%2F", "/"));
        let (scheme, fallback, tls) = match (self.instance.product(), authority) {
            (Product::Postgresql, None) => ("postgresql", "postgres", "sslmode=require".into()),
            (Product::Postgresql, Some(file)) => {
                ("postgresql", "postgres", format!("sslmode=verify-full&sslrootcert={file}"))
            }
            (_, None) => ("mysql", "", "ssl-mode=REQUIRED".into()),
            (_, Some(file)) => ("mysql", "", format!("ssl-mode=VERIFY_IDENTITY&ssl-ca={file}")),
        };
        let [user, password, database] =
            [user, password.expose(), database.as_deref().unwrap_or(fallback)].map(escape);
        format!("{scheme}://{user}:{password}@{hostname}:{port}/{database}?{tls}")
    }
}
