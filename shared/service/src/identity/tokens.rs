//! A token is its user's id followed by a random secret. With the id in it, the token and its user
//! are read in one round trip, and a withdrawn role or password takes effect on the next request.

use chrono::Utc;
use wellhouse_control::secrets::sha256;
use wellhouse_model::identity::{Caller, LoginMethod, Membership, Role, Token, User};
use wellhouse_model::instance::Instance;
use wellhouse_model::{Error, ErrorKind, InstanceId, ProjectId, RequestId, Result, Secret, Time, Topic};
use wellhouse_store::{Document, Key, Owned, Stored, keys};

use crate::{Service, random_secret};

const USER_ID_LENGTH: usize = 32;

/// A valid token and what it stands for.
#[derive(Debug)]
pub struct Session {
    pub user: User,
    pub membership: Membership,
    pub token: Token,
}

impl Session {
    /// The admin role belongs to a project, so a token for the domain does not have it.
    fn new(user: User, mut membership: Membership, token: Token) -> Self {
        if token.is_for_domain {
            membership.role = Role::Member;
        }
        Self { user, membership, token }
    }

    pub fn caller(&self, request: RequestId) -> Result<Caller> {
        if self.token.is_for_domain {
            return Err(Error::new(
                ErrorKind::Forbidden,
                "The token is for the domain. This request needs one for a project.",
            ));
        }
        Ok(Caller { project: self.membership.project.id, role: self.membership.role, request })
    }
}

impl Service {
    pub async fn session(&self, token: &str) -> Result<Session> {
        self.find_session(token).await?.ok_or_else(refusal)
    }

    /// Fetches an instance in the same round trip. It is left out unless the token is of its project.
    pub async fn session_and_instance(
        &self,
        token: &str,
        project: ProjectId,
        id: InstanceId,
    ) -> Result<(Session, Option<Instance>)> {
        let keys = keys_of(token).ok_or_else(refusal)?;
        let (found, instance) = self.store.get_three(keys, Instance::at(project, id)).await?;
        let session = valid_session(found).ok_or_else(refusal)?;
        let instance = instance.filter(|_| session.membership.project.id == project);
        Ok((session, instance.map(Stored::into_inner)))
    }

    /// Another token, as far as `asker` may know of it: its own user's, or any for an admin.
    pub async fn inspect_token(&self, asker: &Session, token: &str) -> Result<Session> {
        let visible =
            |other: &Session| other.user.id == asker.user.id || asker.membership.role == Role::Admin;
        match self.find_session(token).await? {
            Some(session) if visible(&session) => Ok(session),
            Some(_) => Err(Error::new(ErrorKind::Forbidden, "That token belongs to another user.")),
            None => Err(Error::not_found("The token in question is invalid, expired or revoked.")),
        }
    }

    pub async fn revoke_token(&self, asker: &Session, token: &str) -> Result<()> {
        self.store.discard(self.inspect_token(asker, token).await?.token.key()).await
    }

    async fn find_session(&self, presented: &str) -> Result<Option<Session>> {
        let Some((user, token)) = keys_of(presented) else { return Ok(None) };
        self.store.get_both(user, token).await.map(valid_session)
    }

    pub(super) async fn issue_token(
        &self,
        user: User,
        membership: Membership,
        (method, is_for_domain): (LoginMethod, bool),
        expires: Option<Time>,
    ) -> Result<(Secret, Session)> {
        let secret = Secret::new(format!("{}{}", user.id, random_secret(40)?.expose()));
        let issued = Utc::now();
        let mut token = Stored::new(Token {
            user: user.id,
            digest: sha256(secret.expose()),
            project: membership.project.id,
            is_for_domain,
            epoch: user.epoch,
            method,
            issued,
            expires: expires.unwrap_or(issued + self.settings.token_lifetime()),
        });
        self.store.save(&mut token).await?;
        Ok((secret, Session::new(user, membership, token.into_inner())))
    }
}

fn keys_of(token: &str) -> Option<(Key<User>, Key<Token>)> {
    let user = token.get(..USER_ID_LENGTH)?.parse().ok()?;
    Some((keys::user(user), keys::token(user, &sha256(token))))
}

fn valid_session((user, token): (Option<Stored<User>>, Option<Stored<Token>>)) -> Option<Session> {
    let (user, token) = (user?.into_inner(), token?.into_inner());
    let is_valid = user.enabled && user.epoch == token.epoch && Utc::now() < token.expires;
    let membership = user.membership(token.project).filter(|_| is_valid)?.clone();
    Some(Session::new(user, membership, token))
}

fn refusal() -> Error {
    Error::new(ErrorKind::Unauthenticated, "The token is invalid, expired or revoked.").about(Topic::Token)
}
