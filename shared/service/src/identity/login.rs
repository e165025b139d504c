use std::net::IpAddr;

use chrono::Utc;
use ipnet::IpNet;
use wellhouse_control::secrets::sha256;
use wellhouse_model::event::{Actor, ActorKind, Event};
use wellhouse_model::identity::{LoginFailures, LoginMethod, Membership, Token, User};
use wellhouse_model::{Error, ErrorKind, ProjectId, Result, Secret, Time};
use wellhouse_store::{Stored, journal, keys, retry_contended};

use super::session::{Credential, Reference, Session, TokenScope, passing_token};
use super::{passwords, tokens};
use crate::Service;

/// What a credential has shown.
pub(super) struct Authentication {
    pub(super) user: User,
    method: LoginMethod,
    /// An access key or an application credential opens one project only.
    confined_to: Option<ProjectId>,
    credential: Option<String>,
    /// A token cannot outlive what it was got with.
    expires: Option<Time>,
}

impl Service {
    pub async fn log_in(
        &self,
        credential: Credential,
        scope: TokenScope,
        source: Option<IpAddr>,
    ) -> Result<(Secret, Session)> {
        if self.is_for_keystone(&credential).await? {
            return self.log_in_at_keystone(&credential, &scope).await;
        }
        let proof = self.prove(&credential, source).await?;
        let expires = proof.expires;
        self.issue_token(proof.into_session(&scope)?, expires).await
    }

    /// A session for one request, from an application credential's id and secret.
    pub async fn passing_session(&self, id: &str, secret: Secret, source: Option<IpAddr>) -> Result<Session> {
        let credential = Credential::Application { credential: Reference::Id(id.into()), user: None, secret };
        if self.is_for_keystone(&credential).await? {
            return Ok(self.log_in_at_keystone(&credential, &TokenScope::Project(None)).await?.1);
        }
        self.prove(&credential, source).await?.into_session(&TokenScope::Project(None))
    }

    /// An outside Keystone is asked about whatever has no record here.
    async fn is_for_keystone(&self, credential: &Credential) -> Result<bool> {
        Ok(match credential {
            _ if self.settings.keystone_url.is_none() => false,
            Credential::ApiKey { .. } => false,
            Credential::Token(token) => tokens::keys_of(token.expose()).is_none(),
            _ => self.find_user(&claimed_user(credential)).await?.is_none(),
        })
    }

    pub(super) async fn prove(
        &self,
        credential: &Credential,
        source: Option<IpAddr>,
    ) -> Result<Authentication> {
        if let Credential::Token(token) = credential {
            return self.prove_by_token(token).await;
        }
        let reference = claimed_user(credential);
        let user = self.find_user(&reference).await?.map(Stored::into_inner);
        let mut name = user.as_ref().map_or(reference.text(), |user| &user.name).to_owned();
        // A program with a stale secret must not lock its user out. Credentials that do not exist count as one.
        if let Credential::Application { credential, .. } = credential {
            let id = user.as_ref().and_then(|user| credential_id(user, credential));
            name = format!("{name}\n{}", id.unwrap_or_default());
        }
        let subject = throttle_subject(&name, source);
        let has_failed_before = self.refuse_if_throttled(&subject).await?;
        let Some(proof) =
            self.check_secret(user.clone(), credential).await?.filter(|proof| proof.user.enabled)
        else {
            retry_contended(|| self.record_failure(&subject)).await?;
            user.iter().for_each(|user| journal::amend(|draft| attribute(draft, user)));
            return Err(Error::new(
                ErrorKind::Unauthenticated,
                "The user name or the credentials are wrong.",
            ));
        };
        if has_failed_before {
            self.store.discard(keys::login_failures(&subject)).await?;
        }
        Ok(proof)
    }

    async fn prove_by_token(&self, token: &Secret) -> Result<Authentication> {
        let Session { user, token, .. } = self.session(token.expose()).await?;
        let (method, confined_to) = match token.method {
            LoginMethod::ApiKey | LoginMethod::ApplicationCredential => (token.method, Some(token.project)),
            LoginMethod::Password | LoginMethod::Token => (LoginMethod::Token, None),
        };
        Ok(Authentication {
            user,
            method,
            confined_to,
            credential: token.credential,
            expires: Some(token.expires),
        })
    }

    /// `None` if the secret is wrong.
    async fn check_secret(
        &self,
        user: Option<User>,
        credential: &Credential,
    ) -> Result<Option<Authentication>> {
        let (mut confined_to, mut id, mut expires) = (None, None, None);
        let (method, is_right) = match credential {
            Credential::Token(_) => return Ok(None),
            Credential::Password { password, .. } => {
                let hash = user.as_ref().map(|user| user.password_hash.clone());
                (
                    LoginMethod::Password,
                    passwords::verify(password, hash.filter(|hash| !hash.is_empty())).await?,
                )
            }
            Credential::ApiKey { key, .. } => {
                confined_to = self.project_of_key(user.as_ref(), key).await?;
                (LoginMethod::ApiKey, confined_to.is_some())
            }
            Credential::Application { credential, secret, .. } => {
                let found = user.as_ref().and_then(|user| {
                    id = credential_id(user, credential);
                    user.credential(id.as_ref()?, Utc::now())
                });
                (confined_to, expires) =
                    (found.map(|found| found.project), found.and_then(|found| found.expires));
                let hash = found.map(|found| found.secret_hash.clone());
                (LoginMethod::ApplicationCredential, passwords::verify(secret, hash).await?)
            }
        };
        Ok(user.filter(|_| is_right).map(|user| Authentication {
            user,
            method,
            confined_to,
            credential: id,
            expires,
        }))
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

fn credential_id(user: &User, reference: &Reference) -> Option<String> {
    let found = user.credentials.iter().find(|(id, credential)| match reference {
        Reference::Id(wanted) => *id == wanted,
        Reference::Name(wanted) => credential.name == *wanted,
    });
    found.map(|(id, _)| id.clone())
}

fn claimed_user(credential: &Credential) -> Reference {
    match credential {
        Credential::Application { credential: Reference::Id(id), .. } => {
            Reference::Id(tokens::user_in(id).map(|user| user.to_string()).unwrap_or_default())
        }
        Credential::Password { user, .. }
        | Credential::ApiKey { user, .. }
        | Credential::Application { user: Some(user), .. } => user.clone(),
        Credential::Application { user: None, .. } | Credential::Token(_) => Reference::Id(String::new()),
    }
}

/// Puts an event in the log of the user's first project, for a request that has no token.
pub(super) fn attribute(draft: &mut Event, user: &User) {
    draft.actor = Actor::new(ActorKind::User, &user.name);
    draft.project = user.memberships.first().map_or(ProjectId::NONE, |first| first.project.id);
}

/// Failures count per user and network, so that a stranger elsewhere cannot lock a user out.
fn throttle_subject(name: &str, source: Option<IpAddr>) -> String {
    let network = source.and_then(|source| IpNet::new(source, if source.is_ipv4() { 24 } else { 64 }).ok());
    let network = network.map(|network| network.trunc().to_string()).unwrap_or_default();
    sha256(&format!("{network} {name}"))
}

impl Authentication {
    fn into_session(self, scope: &TokenScope) -> Result<Session> {
        let (asked, is_for_domain) = match scope {
            TokenScope::Project(project) => (project.as_ref(), false),
            TokenScope::Domain => (None, true),
        };
        let is_open = |project: ProjectId| self.confined_to.is_none_or(|only| only == project);
        let is_asked = |membership: &Membership| match asked {
            Some(Reference::Id(id)) => id.parse().is_ok_and(|id: ProjectId| id == membership.project.id),
            Some(Reference::Name(name)) => *name == membership.project.name,
            None => true,
        };
        let chosen = self.user.memberships.iter().find(|held| is_open(held.project.id) && is_asked(held));
        let token = chosen.map(|chosen| Token {
            is_for_domain,
            credential: self.credential,
            ..passing_token(&self.user, chosen.project.id, self.method)
        });
        token.and_then(|token| Session::new(self.user, token)).ok_or_else(|| {
            let message = match asked {
                Some(project) => {
                    format!("These credentials give no role on the project '{}'.", project.text())
                }
                None => "The user has no role on any project.".to_owned(),
            };
            Error::new(ErrorKind::Unauthenticated, message)
        })
    }
}
