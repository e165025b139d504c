use reqwest::header::HeaderMap;
use reqwest::{Certificate, Client, Method, RequestBuilder};
use serde_json::{Value, json};

use super::web_certificates::WEB;
use super::{PATIENCE, eventually, until};

/// Calls the public APIs. A path with no leading slash is below `/v1.0/{project}/`.
#[derive(Clone)]
pub struct Api {
    http: Client,
    pub url: String,
    pub token: Option<String>,
    pub project: String,
}

#[derive(Debug)]
pub struct Reply {
    pub status: u16,
    pub headers: HeaderMap,
    pub text: String,
}

pub trait Send {
    async fn reply(self) -> Reply;
}

impl Send for RequestBuilder {
    async fn reply(self) -> Reply {
        let response = self.send().await.unwrap();
        let (status, headers) = (response.status().as_u16(), response.headers().clone());
        Reply { status, headers, text: response.text().await.unwrap() }
    }
}

impl Reply {
    /// Returns the JSON body, or null if there is none.
    #[track_caller]
    pub fn expect(&self, status: u16) -> Value {
        assert_eq!(self.status, status, "{}", self.text);
        if self.text.is_empty() { Value::Null } else { serde_json::from_str(&self.text).unwrap() }
    }

    /// Checks for the Database API's fault of this status, with `cause` in its message.
    #[track_caller]
    pub fn fault(&self, status: u16, cause: &str) {
        let name = match status {
            400 => "badRequest",
            401 => "unauthorized",
            403 => "forbidden",
            404 => "itemNotFound",
            405 => "badMethod",
            413 => "overLimit",
            415 => "badMediaType",
            422 => "unprocessableEntity",
            501 => "notImplemented",
            503 => "serviceUnavailable",
            _ => "instanceFault",
        };
        let fault = &self.expect(status)[name];
        assert_eq!(fault["code"], status, "{}", self.text);
        assert!(text(&fault["message"]).contains(cause), "{} does not mention {cause:?}", self.text);
    }

    #[track_caller]
    pub fn header(&self, name: &str) -> &str {
        self.headers.get(name).unwrap_or_else(|| panic!("no {name} in {self:?}")).to_str().unwrap()
    }
}

#[track_caller]
pub fn text(value: &Value) -> String {
    value.as_str().unwrap_or_else(|| panic!("{value} is not a text")).to_owned()
}

/// A small instance with the database `app` and its user `app`, and `fields` on top.
pub fn instance_request(fields: Value) -> Value {
    let user = json!({"name": "app", "password": "app-password", "databases": [{"name": "app"}]});
    let mut instance = json!({"name": "test", "flavorRef": 1, "volume": {"size": 1}, "databases": [{"name": "app"}], "users": [user]});
    instance.as_object_mut().unwrap().extend(fields.as_object().unwrap().clone());
    json!({"instance": instance})
}

impl Api {
    pub fn anonymous(url: &str) -> Self {
        // Tests see a reply as it was sent.
        let http = Client::builder().no_proxy().no_gzip().no_deflate();
        let trusted =
            url.starts_with("https").then(|| Certificate::from_pem(WEB.authority_pem.as_bytes()).unwrap());
        let http = http.tls_certs_only(trusted);
        let http = http.timeout(PATIENCE).build().unwrap();
        Self { http, url: url.into(), token: None, project: String::new() }
    }

    pub async fn try_log_in(url: &str, user: &str, password: &str, project: &str) -> Reply {
        let user = json!({"name": user, "password": password, "domain": {"id": "default"}});
        let identity = json!({"methods": ["password"], "password": {"user": user}});
        let auth = json!({"auth": {"identity": identity, "scope": {"project": {"name": project}}}});
        Self::anonymous(url).post("/identity/v3/auth/tokens", auth).await
    }

    pub async fn log_in(url: &str, user: &str, password: &str, project: &str) -> Self {
        let reply = Self::try_log_in(url, user, password, project).await;
        let project = text(&reply.expect(201)["token"]["project"]["id"]);
        Self { token: Some(reply.header("x-subject-token").into()), project, ..Self::anonymous(url) }
    }

    pub fn with_token(&self, token: Option<&str>) -> Self {
        Self { token: token.map(str::to_owned), ..self.clone() }
    }

    pub fn absolute(&self, path: &str) -> String {
        match path {
            _ if path.starts_with("http") => path.to_owned(),
            _ if path.starts_with('/') => format!("{}{path}", self.url),
            _ => format!("{}/v1.0/{}/{path}", self.url, self.project),
        }
    }

    pub fn request(&self, method: Method, path: &str) -> RequestBuilder {
        let request = self.http.request(method, self.absolute(path));
        self.token.iter().fold(request, |request, token| request.header("x-auth-token", token))
    }

    pub async fn get(&self, path: &str) -> Reply {
        self.request(Method::GET, path).reply().await
    }

    pub async fn delete(&self, path: &str) -> Reply {
        self.request(Method::DELETE, path).reply().await
    }

    pub async fn post(&self, path: &str, body: Value) -> Reply {
        self.request(Method::POST, path).json(&body).reply().await
    }

    pub async fn put(&self, path: &str, body: Value) -> Reply {
        self.request(Method::PUT, path).json(&body).reply().await
    }

    pub async fn patch(&self, path: &str, body: Value) -> Reply {
        self.request(Method::PATCH, path).json(&body).reply().await
    }

    /// Returns the id of an instance that is still being built.
    pub async fn start_creating(&self, fields: Value) -> String {
        text(&self.post("instances", instance_request(fields)).await.expect(200)["instance"]["id"])
    }

    /// Returns the active instance, and its path.
    pub async fn create(&self, fields: Value) -> (Value, String) {
        let id = self.start_creating(fields).await;
        (self.await_status(&id, "ACTIVE").await, format!("instances/{id}"))
    }

    pub async fn instance(&self, id: &str) -> Value {
        let path = format!("instances/{}", id.trim_start_matches("instances/"));
        self.get(&path).await.expect(200)["instance"].take()
    }

    /// `id` may also be the instance's path.
    pub async fn await_status(&self, id: &str, status: &str) -> Value {
        eventually(&format!("{id} is {status}"), async || {
            let instance = self.instance(id).await;
            assert!(instance["status"] != "ERROR" || status == "ERROR", "{instance}");
            (instance["status"] == status).then_some(instance)
        })
        .await
    }

    pub async fn await_gone(&self, path: &str) {
        until(&format!("{path} is gone"), async || self.get(path).await.status == 404).await;
    }

    /// The `name` of each item on the first page of a list.
    pub async fn names(&self, path: &str) -> Vec<String> {
        let list = path.split('?').next().unwrap().rsplit('/').next().unwrap();
        self.get(path).await.expect(200)[list]
            .as_array()
            .unwrap()
            .iter()
            .map(|item| text(&item["name"]))
            .collect()
    }

    /// The items on every page of a list.
    pub async fn all(&self, path: &str) -> Vec<Value> {
        let (list, mut next, mut items) =
            (path.rsplit('/').next().unwrap(), Some(path.to_owned()), Vec::new());
        while let Some(url) = next {
            let page = self.get(&url).await.expect(200);
            items.extend(page[list].as_array().unwrap().iter().cloned());
            next = page[format!("{list}_links")][0]["href"].as_str().map(str::to_owned);
        }
        items
    }

    /// Instances and gigabytes in use.
    pub async fn usage(&self) -> (u64, u64) {
        let quotas = &self.get(&format!("mgmt/quotas/{}", self.project)).await.expect(200)["quotas"];
        let used = |resource: &str| {
            let quota = quotas.as_array().unwrap().iter().find(|quota| quota["resource"] == resource);
            quota.unwrap()["in_use"].as_u64().unwrap()
        };
        (used("instances"), used("volumes"))
    }
}
