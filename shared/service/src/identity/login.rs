use std::net::IpAddr;

use chrono::Utc;
use ipnet::IpNet;
use wellhouse_control::secrets::sha256;
use wellhouse_model::identity::{LoginFailures, LoginMethod, Membership, User};
use wellhouse_model::{Error, ErrorKind, ProjectId, Result, Secret, Time};
use wellhouse_store::{Stored, keys, retry_contended};

use super::{Reference, Session, passwords};
use crate::Service;

#[derive(Debug)]
pub enum Credential {
    Password {
        user: Reference,
        password: Secret,
    },
    /// The secret half of one of the user's access keys.
    ApiKey {
        user: Reference,
        key: Secret,
    },
    Token(Secret),
}

#[derive(Debug)]
pub enum TokenScope {
    /// With `None`, the user's first.
    Project(Option<Reference>),
    Domain,
}

/// What a credential has shown.
struct Authentication {
    user: User,
    method: LoginMethod,
    /// An access key opens one project only.
    confined_to: Option<ProjectId>,
    /// A token cannot be traded for one that outlives it.
    expires: Option<Time>,
}

impl Service {
    pub async fn log_in(
        &self,
        credential: Credential,
        scope: TokenScope,
        source: Option<IpAddr>,
    ) -> Result<(Secret, Session)> {
        let proof = match &credential {
            Credential::Token(token) => self.prove_by_token(token).await?,
            Credential::Password { user, password: secret } | Credential::ApiKey { user, key: secret } => {
                let by_key = matches!(credential, Credential::ApiKey { .. });
                self.prove_by_secret(user, secret, by_key, source).await?
            }
        };
        let (project, is_for_domain) = match &scope {
            TokenScope::Project(project) => (project.as_ref(), false),
            TokenScope::Domain => (None, true),
        };
        let membership = choose_project(&proof, project)?.clone();
        self.issue_token(proof.user, membership, (proof.method, is_for_domain), proof.expires).await
    }

    async fn prove_by_token(&self, token: &Secret) -> Result<Authentication> {
        let Session { user, token, .. } = self.session(token.expose()).await?;
        let (method, confined_to) = match token.method {
            LoginMethod::ApiKey => (LoginMethod::ApiKey, Some(token.project)),
            LoginMethod::Password | LoginMethod::Token => (LoginMethod::Token, None),
        };
        Ok(Authentication { user, method, confined_to, expires: Some(token.expires) })
    }

    async fn prove_by_secret(
        &self,
        reference: &Reference,
        secret: &Secret,
        by_key: bool,
        source: Option<IpAddr>,
    ) -> Result<Authentication> {
        let user = self.find_user(reference).await?.map(Stored::into_inner);
        let subject = throttle_subject(reference, user.as_ref(), source);
        let has_failed_before = self.refuse_if_throttled(&subject).await?;

        let (method, confined_to, valid) = if by_key {
            let project = self.project_of_key(user.as_ref(), secret).await?;
            (LoginMethod::ApiKey, project, project.is_some())
        } else {
            let hash = user.as_ref().map(|user| user.password_hash.clone());
            (LoginMethod::Password, None, passwords::verify(secret, hash).await?)
        };
        let Some(user) = user.filter(|user| valid && user.enabled) else {
            retry_contended(|| self.record_failure(&subject)).await?;
            return Err(Error::new(
                ErrorKind::Unauthenticated,
                "The user name or the credentials are wrong.",
            ));
        };
        if has_failed_before {
            self.store.discard(keys::login_failures(&subject)).await?;
        }
        Ok(Authentication { user, method, confined_to, expires: None })
    }

    async fn project_of_key(&self, user: Option<&User>, presented: &Secret) -> Result<Option<ProjectId>> {
        for (id, key) in user.map(|user| &user.access_keys).into_iter().flatten() {
            let secret = self.control.keys.open(id, &key.secret).await?;
            if secret == *presented {
                return Ok(Some(key.project));
            }
        }
        Ok(None)
    }

    /// Returns whether any failures are on record.
    async fn refuse_if_throttled(&self, subject: &str) -> Result<bool> {
        let failures = self.store.get(keys::login_failures(subject)).await?;
        let locked_until = failures.as_ref().and_then(|failures| failures.locked_until());
        match locked_until.and_then(|until| (until - Utc::now()).to_std().ok()) {
            Some(wait) => {
                Err(Error::new(ErrorKind::RateLimited, "Too many failed logins.").retry_after(wait))
            }
            None => Ok(failures.is_some()),
        }
    }

    async fn record_failure(&self, subject: &str) -> Result<()> {
        let now = Utc::now();
        let first = || Stored::new(LoginFailures { subject: subject.to_owned(), count: 0, last: now });
        let mut failures = self.store.get(keys::login_failures(subject)).await?.unwrap_or_else(first);
        let forgotten = failures.last + LoginFailures::REMEMBERED_FOR < now;
        failures.count = if forgotten { 1 } else { failures.count.saturating_add(1) };
        failures.last = now;
        self.store.save(&mut failures).await
    }
}

/// Failures count per user and network, so that a stranger elsewhere cannot lock a user out.
fn throttle_subject(reference: &Reference, user: Option<&User>, source: Option<IpAddr>) -> String {
    let (Reference::Id(asked) | Reference::Name(asked)) = reference;
    let network = source.and_then(|source| IpNet::new(source, if source.is_ipv4() { 24 } else { 64 }).ok());
    let network = network.map(|network| network.trunc().to_string()).unwrap_or_default();
    sha256(&format!("{network} {}", user.map_or(asked, |user| &user.name)))
}

fn choose_project<'a>(proof: &'a Authentication, asked: Option<&Reference>) -> Result<&'a Membership> {
    let is_open = |project: ProjectId| proof.confined_to.is_none_or(|only| only == project);
    let is_asked = |membership: &Membership| match asked {
        Some(Reference::Id(id)) => id.parse().is_ok_and(|id: ProjectId| id == membership.project.id),
        Some(Reference::Name(name)) => *name == membership.project.name,
        None => true,
    };
    let mut memberships = proof.user.memberships.iter();
    memberships.find(|membership| is_open(membership.project.id) && is_asked(membership)).ok_or_else(|| {
        let message = match asked {
            Some(Reference::Id(project) | Reference::Name(project)) => {
                format!("These credentials give no role on the project '{project}'.")
            }
            None => "The user has no role on any project.".to_owned(),
        };
        Error::new(ErrorKind::Unauthenticated, message)
    })
}
