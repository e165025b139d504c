//! An operator's own Keystone. Each request's token is shown to it, and nothing is cached, so a revoked token stops
//! working at once. A token may validate itself, so the service needs no account there.

use std::time::Duration;

use reqwest::{Client, Method, RequestBuilder, Response, StatusCode};
use serde::Deserialize;
use serde_json::{Value, json};
use wellhouse_model::event::Event;
use wellhouse_model::identity::{LoginMethod, Membership, Project, Role, Token, User};
use wellhouse_model::quota::Quota;
use wellhouse_model::{Context, Error, ErrorKind, ProjectId, Result, Secret, Time, UserId};
use wellhouse_store::{journal, keys, retry_contended};

use super::session::{Credential, Reference, Session, TokenScope, passing_token};
use crate::Service;

const REACH: &str = "reach Keystone";
const TIME_TO_ANSWER: Duration = Duration::from_secs(8);
const SUBJECT: &str = "x-subject-token";
const TOKENS: &str = "auth/tokens?nocatalog";

#[derive(Deserialize)]
struct TokenReply {
    token: TokenBody,
}

#[derive(Deserialize)]
struct TokenBody {
    user: Named,
    project: Option<Named>,
    #[serde(default)]
    roles: Vec<Named>,
    application_credential: Option<Named>,
    issued_at: Time,
    expires_at: Time,
}

#[derive(Deserialize)]
struct Named {
    id: String,
    name: String,
}

#[derive(Deserialize)]
struct ProjectsReply {
    projects: Vec<Named>,
}

impl Service {
    /// `None` if Keystone does not take the token, or there is no Keystone.
    pub(super) async fn keystone_session(&self, token: &str) -> Result<Option<Session>> {
        if self.settings.keystone_url.is_none()
            || token.is_empty()
            || !token.bytes().all(|byte| byte.is_ascii_graphic())
        {
            return Ok(None);
        }
        let request = self.keystone(Method::GET, TOKENS, token).await?.header(SUBJECT, token);
        let Some(reply) = send(request).await? else { return Ok(None) };
        self.session_from(reply.json::<TokenReply>().await.or_unavailable(REACH)?.token).await.map(Some)
    }

    pub(super) async fn revoke_at_keystone(&self, token: &str) -> Result<()> {
        send(self.keystone(Method::DELETE, TOKENS, token).await?.header(SUBJECT, token)).await.map(drop)
    }

    pub async fn keystone_projects(&self, token: &str) -> Result<Vec<Project>> {
        let reply =
            send(self.keystone(Method::GET, "auth/projects", token).await?).await?.ok_or_else(wrong_login)?;
        let listed = reply.json::<ProjectsReply>().await.or_unavailable(REACH)?.projects.into_iter();
        Ok(listed.filter_map(|Named { id, name }| Some(Project { id: id.parse().ok()?, name })).collect())
    }

    /// For the console, and for others that know only this deployment's URL. Names are those of the default domain.
    pub(super) async fn log_in_at_keystone(
        &self,
        credential: &Credential,
        scope: &TokenScope,
    ) -> Result<(Secret, Session)> {
        let TokenScope::Project(project) = scope else { return Err(wrong_login()) };
        let (mut token, mut body) = self.ask_for_token(credential, project.as_ref()).await?;
        if body.project.is_none() {
            let first =
                self.keystone_projects(token.expose()).await?.into_iter().next().ok_or_else(wrong_login)?;
            let first = Reference::Id(first.id.to_string());
            (token, body) = self.ask_for_token(&Credential::Token(token), Some(&first)).await?;
        }
        Ok((token, self.session_from(body).await?))
    }

    async fn ask_for_token(
        &self,
        credential: &Credential,
        project: Option<&Reference>,
    ) -> Result<(Secret, TokenBody)> {
        let with = |mut object: Value, field: &str, value: Value| {
            object[field] = value;
            object
        };
        let (method, proof) = match credential {
            Credential::Password { user, password } => {
                ("password", json!({"user": with(in_default_domain(user), "password", json!(password))}))
            }
            Credential::Application { credential: Reference::Id(id), secret, .. } => {
                ("application_credential", json!({"id": id, "secret": secret}))
            }
            Credential::Application { credential: Reference::Name(name), user, secret } => {
                let user = user.as_ref().map(in_default_domain);
                ("application_credential", json!({"name": name, "user": user, "secret": secret}))
            }
            Credential::Token(token) => ("token", json!({"id": token})),
            Credential::ApiKey { .. } => return Err(wrong_login()),
        };
        let mut auth = json!({"identity": {"methods": [method], method: proof}});
        if let Some(project) = project {
            auth["scope"] = json!({"project": in_default_domain(project)});
        }
        let request = self.keystone(Method::POST, TOKENS, "").await?.json(&json!({"auth": auth}));
        let reply = send(request).await?.ok_or_else(wrong_login)?;
        let token = reply.headers().get(SUBJECT).and_then(|token| token.to_str().ok()).map(Secret::new);
        let token = token.ok_or("it gave no token").or_unavailable(REACH)?;
        Ok((token, reply.json::<TokenReply>().await.or_unavailable(REACH)?.token))
    }

    async fn session_from(&self, body: TokenBody) -> Result<Session> {
        let forbidden = |message| Error::new(ErrorKind::Forbidden, message);
        let project =
            body.project.and_then(|Named { id, name }| Some(Project { id: id.parse().ok()?, name }));
        let project =
            project.ok_or_else(|| forbidden("The token is not for a project whose id is a UUID."))?;
        let role = body.roles.iter().filter_map(|role| self.role_for(&role.name, project.id)).max();
        let role =
            role.ok_or_else(|| forbidden("The token has none of the roles reader, member and admin."))?;
        retry_contended(|| self.adopt_project(&project)).await?;
        // The ids of users from LDAP are longer.
        let id = body.user.id.parse().unwrap_or_else(|_| UserId::named(&body.user.id));
        let membership = Membership::new(project, role);
        let user =
            User { memberships: vec![membership.clone()], ..User::new(id, body.user.name, String::new()) };
        let token = Token {
            issued: body.issued_at,
            expires: body.expires_at,
            credential: body.application_credential.map(|credential| credential.name),
            ..passing_token(&user, membership.project.id, LoginMethod::Password)
        };
        Ok(Session { user, membership, token, is_from_keystone: true })
    }

    fn role_for(&self, name: &str, project: ProjectId) -> Option<Role> {
        match name.to_lowercase().as_str() {
            "admin" if self.settings.keystone_admin_project == Some(project) => Some(Role::Operator),
            "manager" => Some(Role::Admin),
            "_member_" => Some(Role::Member),
            other => Role::named(other).ok(),
        }
    }

    /// A project gets its records when it is first seen.
    async fn adopt_project(&self, project: &Project) -> Result<()> {
        if self.store.get(keys::project(project.id)).await?.is_some() {
            return Ok(());
        }
        let mut transaction = self.store.transaction();
        transaction.insert(project.clone())?;
        transaction.insert(Quota::new(project.id))?;
        let event = Event::notice("project.create", "A project of Keystone's is used for the first time.");
        journal::noting(event, self.store.commit(transaction)).await
    }

    async fn keystone(&self, method: Method, path: &str, token: &str) -> Result<RequestBuilder> {
        let url = self.settings.keystone_url.as_deref().unwrap_or_default();
        let build = async || {
            let http = Client::builder().redirect(reqwest::redirect::Policy::none()).timeout(TIME_TO_ANSWER);
            if url.starts_with("http://") { http.no_proxy().tls_certs_only([]) } else { http }.build()
        };
        let request = self
            .keystone
            .get_or_try_init(build)
            .await
            .or_internal(REACH)?
            .request(method, format!("{url}/{path}"));
        Ok(if token.is_empty() { request } else { request.header("x-auth-token", token) })
    }
}

/// `None` if Keystone refuses the credentials. Anything else that goes wrong says nothing about them.
async fn send(request: RequestBuilder) -> Result<Option<Response>> {
    let reply = request.send().await.or_unavailable(REACH)?;
    match reply.status() {
        status if status.is_success() => Ok(Some(reply)),
        StatusCode::BAD_REQUEST
        | StatusCode::UNAUTHORIZED
        | StatusCode::FORBIDDEN
        | StatusCode::NOT_FOUND => Ok(None),
        status => Err(format!("it answered {status}")).or_unavailable(REACH),
    }
}

fn in_default_domain(reference: &Reference) -> Value {
    match reference {
        Reference::Id(id) => json!({"id": id}),
        Reference::Name(name) => json!({"name": name, "domain": {"id": "default"}}),
    }
}

fn wrong_login() -> Error {
    Error::new(ErrorKind::Unauthenticated, "The user name or the credentials are wrong.")
}
