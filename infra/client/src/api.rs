//! Requests to the three APIs. One whose reply is lost is sent again if that can do no harm.

use std::collections::BTreeMap;
use std::fmt;
use std::time::Duration;

use anyhow::{Context, anyhow};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use reqwest::header::HeaderMap;
use reqwest::{Method, RequestBuilder, StatusCode};
use serde::de::DeserializeOwned;
use serde_json::Value;
use tokio::sync::{Mutex, OnceCell};

use crate::account::{Account, HOW_TO_START};
use crate::session::Session;
use crate::terminal::Wait;

/// Between attempts.
const PAUSES_MS: [u64; 5] = [50, 200, 500, 1000, 2000];
const LONGEST_RETRY_AFTER: u64 = 60;
const MOST_PAGES: usize = 1000;

#[derive(Clone, Copy)]
pub enum Service {
    Database,
    Rds,
    /// Version 3.1.
    NewerRds,
    Storage,
}

pub struct Api {
    account: Account,
    origin: Option<String>,
    /// One for each scheme, since loading the system's certificates takes longer than a local request.
    plain: OnceCell<reqwest::Client>,
    secure: OnceCell<reqwest::Client>,
    session: Mutex<Option<Session>>,
    /// Messages from the service have ids, and people know names.
    names: Mutex<BTreeMap<String, String>>,
}

#[must_use]
pub struct Request<'a> {
    api: &'a Api,
    service: Service,
    method: Method,
    path: String,
    body: Option<Value>,
    client_token: Option<String>,
    is_repeatable: bool,
}

/// What the service has answered with an error status.
#[derive(Debug)]
pub(crate) struct Refusal {
    pub(crate) status: StatusCode,
    pub(crate) message: String,
}

impl fmt::Display for Refusal {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.message)
    }
}

impl std::error::Error for Refusal {}

impl Refusal {
    pub(crate) fn is(error: &anyhow::Error, status: StatusCode) -> bool {
        error.downcast_ref::<Self>().is_some_and(|refusal| refusal.status == status)
    }
}

struct Reply {
    status: StatusCode,
    headers: HeaderMap,
    text: String,
    /// An earlier attempt may have taken effect.
    is_repeated: bool,
}

impl Api {
    fn new(account: Account) -> Self {
        let (plain, secure) = (OnceCell::new(), OnceCell::new());
        Self { account, origin: None, plain, secure, session: Mutex::default(), names: Mutex::default() }
    }

    /// It calls the deployment at that URL, whichever the catalog names, keeps its token to itself, and shows no progress.
    pub fn at(url: &str, account: Account) -> Self {
        Self { origin: Some(url.trim_end_matches('/').to_owned()), ..Self::new(account) }
    }

    /// It shares its token with the user's other commands.
    pub(crate) fn of_user(data_dir: Option<&std::path::Path>) -> anyhow::Result<Self> {
        let account = Account::find(data_dir)?;
        Ok(Self { session: Session::recall(&account).into(), ..Self::new(account) })
    }

    pub fn wait(&self, activity: impl Into<String>) -> Wait {
        if self.origin.is_some() { Wait::new(activity).silenced() } else { Wait::new(activity) }
    }

    pub fn get(&self, service: Service, path: impl Into<String>) -> Request<'_> {
        self.request(service, Method::GET, path.into(), None)
    }

    pub fn put(&self, service: Service, path: impl Into<String>, body: Value) -> Request<'_> {
        self.request(service, Method::PUT, path.into(), Some(body))
    }

    pub fn delete(&self, service: Service, path: impl Into<String>) -> Request<'_> {
        self.request(service, Method::DELETE, path.into(), None)
    }

    /// An action, which is not sent again once it may have arrived.
    pub fn post(&self, service: Service, path: impl Into<String>, body: Value) -> Request<'_> {
        self.request(service, Method::POST, path.into(), Some(body)).repeatable(false)
    }

    /// A POST with a client token, so that the service makes one thing however often it is sent.
    pub fn create(&self, service: Service, path: impl Into<String>, body: Value) -> Request<'_> {
        let client_token = Some(uuid::Uuid::new_v4().to_string());
        Request { client_token, ..self.request(service, Method::POST, path.into(), Some(body)) }
    }

    fn request(&self, service: Service, method: Method, path: String, body: Option<Value>) -> Request<'_> {
        Request { api: self, service, method, path, body, client_token: None, is_repeatable: true }
    }

    /// Every page of one of OpenStack's lists.
    pub async fn list<T: DeserializeOwned>(
        &self,
        service: Service,
        path: &str,
        name: &str,
    ) -> anyhow::Result<Vec<T>> {
        let (mut items, mut query) = (Vec::new(), "limit=250".to_owned());
        for _ in 0..MOST_PAGES {
            let mut page = self.get(service, format!("{path}?{query}")).send().await?;
            items.extend(field::<Vec<T>>(&mut page, name)?);
            match page[format!("{name}_links")][0]["href"].as_str().and_then(|link| link.split_once('?')) {
                Some((_, next)) => query = next.to_owned(),
                None => return Ok(items),
            }
        }
        Err(anyhow!("The list of {name} does not end."))
    }

    /// Every page of one of the RDS API's lists of databases or users.
    pub(crate) async fn list_contents(&self, path: &str, name: &str) -> anyhow::Result<Vec<Value>> {
        let (mut items, joint) = (Vec::new(), if path.contains('?') { '&' } else { '?' });
        for page in 1..=MOST_PAGES {
            let found: Vec<_> =
                self.get(Service::Rds, format!("{path}{joint}page={page}&limit=100")).read(name).await?;
            let is_last = found.len() < 100;
            items.extend(found);
            if is_last {
                return Ok(items);
            }
        }
        Err(anyhow!("The list of {name} does not end."))
    }

    /// The certificate that signs each server's own.
    pub(crate) async fn authority(&self) -> anyhow::Result<String> {
        let url = format!("{}/ca.pem", self.session().await?.origin);
        let reply = exchange(self.http(&url).await?.get(&url), true).await?;
        Ok(self.accept(reply).await?.text)
    }

    pub(crate) async fn know(&self, id: &str, name: &str) {
        self.names.lock().await.insert(id.to_owned(), format!("'{name}'"));
    }

    pub(crate) async fn with_names(&self, message: &str) -> String {
        let named = |message: String, (id, name): (&String, &String)| {
            message.replace(&format!("'{id}'"), name).replace(id, name)
        };
        self.names.lock().await.iter().fold(message.to_owned(), named)
    }

    async fn session(&self) -> anyhow::Result<Session> {
        let mut held = self.session.lock().await;
        if let Some(session) = &*held {
            return Ok(session.clone());
        }
        let (url, body) = Session::request(&self.account);
        let reply = exchange(self.http(&url).await?.post(&url).json(&body), true).await?;
        let reply = self
            .accept(reply)
            .await
            .with_context(|| format!("Cannot log in as '{}'", self.account.login().0))?;
        let token = reply.headers.get("x-subject-token").context("The login gave no token.")?.to_str()?;
        let mut session = Session::from_reply(&self.account, token, &serde_json::from_str(&reply.text)?)?;
        match &self.origin {
            Some(origin) => session.origin.clone_from(origin),
            None => drop(session.keep(&self.account)),
        }
        Ok(held.insert(session).clone())
    }

    async fn http(&self, url: &str) -> reqwest::Result<&reqwest::Client> {
        let builder = reqwest::Client::builder()
            .connect_timeout(Duration::from_secs(10))
            .timeout(Duration::from_secs(35));
        match url.starts_with("http://") {
            true => self.plain.get_or_try_init(async || builder.no_proxy().tls_certs_only([]).build()).await,
            false => self.secure.get_or_try_init(async || builder.build()).await,
        }
    }

    async fn accept(&self, reply: Reply) -> Result<Reply, Refusal> {
        if reply.status.is_success() {
            return Ok(reply);
        }
        let fault: Value = serde_json::from_str(&reply.text).unwrap_or_default();
        let message = fault.as_object().and_then(|fault| fault.values().next()?.get("message"));
        let message = match message.or(fault.get("error_msg")).and_then(Value::as_str) {
            Some(message) => self.with_names(message).await,
            None => format!("The service answered {}.", reply.status),
        };
        Err(Refusal { status: reply.status, message })
    }
}

impl Request<'_> {
    /// Says whether it does no more when it arrives twice.
    pub(crate) fn repeatable(self, is_repeatable: bool) -> Self {
        Self { is_repeatable, ..self }
    }

    pub(crate) fn with(self, body: Value) -> Self {
        Self { body: Some(body), ..self }
    }

    /// An empty reply is null.
    pub async fn send(self) -> anyhow::Result<Value> {
        let mut reply = self.attempt().await?;
        if reply.status == StatusCode::UNAUTHORIZED {
            self.api.session.lock().await.take();
            reply = self.attempt().await?;
        }
        if reply.is_repeated && self.method == Method::DELETE && reply.status == StatusCode::NOT_FOUND {
            return Ok(Value::Null);
        }
        let text = self.api.accept(reply).await?.text;
        if text.is_empty() {
            Ok(Value::Null)
        } else {
            serde_json::from_str(&text).context("The reply is not JSON")
        }
    }

    /// One field of the reply.
    pub async fn read<T: DeserializeOwned>(self, name: &str) -> anyhow::Result<T> {
        field(&mut self.send().await?, name)
    }

    /// As [`Self::read`], with `None` for a 404.
    pub async fn find<T: DeserializeOwned>(self, name: &str) -> anyhow::Result<Option<T>> {
        match self.read(name).await {
            Err(error) if Refusal::is(&error, StatusCode::NOT_FOUND) => Ok(None),
            found => found.map(Some),
        }
    }

    async fn attempt(&self) -> anyhow::Result<Reply> {
        let Session { token, project, origin, .. } = self.api.session().await?;
        let prefix = match self.service {
            Service::Database => "v1.0",
            Service::Rds => "v3",
            Service::NewerRds => "v3.1",
            Service::Storage => "volume/v3",
        };
        let url = format!("{origin}/{prefix}/{project}/{}", self.path);
        let mut request = self.api.http(&url).await?.request(self.method.clone(), url);
        request = request.header("x-auth-token", token.expose()).header("accept", "application/json");
        if let Some(client_token) = &self.client_token {
            request = request.header("x-client-token", client_token);
        }
        if let Some(body) = &self.body {
            request = request.json(body);
        }
        exchange(request, self.is_repeatable).await
    }
}

async fn exchange(request: RequestBuilder, is_repeatable: bool) -> anyhow::Result<Reply> {
    let (mut pauses, mut is_repeated) = (PAUSES_MS.map(Duration::from_millis).into_iter(), false);
    loop {
        let attempt = request.try_clone().context("The request cannot be made. Check OS_AUTH_URL.")?;
        let outcome = async {
            let response = attempt.send().await?;
            let (status, headers) = (response.status(), response.headers().clone());
            reqwest::Result::Ok(Reply { status, headers, text: response.text().await?, is_repeated })
        };
        let outcome = outcome.await;
        let retry_after =
            |reply: &Reply| reply.headers.get("retry-after")?.to_str().ok()?.parse::<u64>().ok();
        let (may_retry, wait) = match &outcome {
            Err(error) => (is_repeatable || error.is_connect(), 0),
            Ok(reply) => match reply.status.as_u16() {
                // The rate limit refuses before anything is done.
                413 => {
                    (retry_after(reply).is_some(), retry_after(reply).unwrap_or(0).min(LONGEST_RETRY_AFTER))
                }
                502..=504 => (is_repeatable, 0),
                _ => (false, 0),
            },
        };
        match pauses.next().filter(|_| may_retry) {
            Some(pause) => tokio::time::sleep(pause.max(Duration::from_secs(wait))).await,
            None => return outcome.map_err(unanswered),
        }
        is_repeated |= !outcome.is_err_and(|error| error.is_connect());
    }
}

fn unanswered(error: reqwest::Error) -> anyhow::Error {
    let origin = error.url().map(|url| url.origin().ascii_serialization()).unwrap_or_default();
    let (is_connect, error) = (error.is_connect(), anyhow::Error::new(error.without_url()));
    let cause = error.root_cause();
    match is_connect {
        true => anyhow!("No Wellhouse answers at {origin}: {cause}. {HOW_TO_START}"),
        false => anyhow!(
            "The reply from {origin} was lost: {cause}. Look whether the change was made before you ask again."
        ),
    }
}

pub(crate) fn field<T: DeserializeOwned>(reply: &mut Value, name: &str) -> anyhow::Result<T> {
    let value = reply.get_mut(name).map(Value::take).unwrap_or_default();
    serde_json::from_value(value)
        .with_context(|| format!("The reply has no '{name}' as this release knows it"))
}

/// Text as one part of a URL.
pub(crate) fn escape(text: &str) -> String {
    const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.').remove(b'~');
    utf8_percent_encode(text, RESERVED).to_string()
}
