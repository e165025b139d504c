//! A token is its user's id followed by a random secret. With the id in it, the token and its user
//! are read in one round trip, and a withdrawn role or password takes effect on the next request.

use chrono::Utc;
use wellhouse_control::secrets::sha256;
use wellhouse_model::identity::{Role, Token, User};
use wellhouse_model::instance::Instance;
use wellhouse_model::{Error, ErrorKind, InstanceId, ProjectId, Result, Secret, Time, Topic, UserId};
use wellhouse_store::{Document, Key, Owned, Stored, journal, keys};

use super::session::Session;
use crate::{Service, random_secret};

const USER_ID_LENGTH: usize = 32;
const SECRET_LENGTH: usize = 40;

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
        let Some(keys) = keys_of(token) else { return Ok((self.session(token).await?, None)) };
        let (found, instance) = self.store.get_three(keys, Instance::at(project, id)).await?;
        let session = valid_session(found).ok_or_else(refusal)?;
        let instance = instance.filter(|_| session.membership.project.id == project);
        journal::about(|| instance.as_ref()?.subject());
        Ok((session, instance.map(Stored::into_inner)))
    }

    /// Another token, as far as `asker` may know of it: its own user's, or any for an operator.
    pub async fn inspect_token(&self, asker: &Session, token: &str) -> Result<Session> {
        let visible =
            |other: &Session| other.user.id == asker.user.id || asker.membership.role == Role::Operator;
        match self.find_session(token).await? {
            Some(session) if visible(&session) => Ok(session),
            Some(_) => Err(Error::new(ErrorKind::Forbidden, "That token belongs to another user.")),
            None => Err(Error::not_found("The token in question is invalid, expired or revoked.")),
        }
    }

    pub async fn revoke_token(&self, asker: &Session, token: &str) -> Result<()> {
        match self.inspect_token(asker, token).await? {
            Session { is_from_keystone: true, .. } => self.revoke_at_keystone(token).await,
            session => self.store.discard(session.token.key()).await,
        }
    }

    async fn find_session(&self, presented: &str) -> Result<Option<Session>> {
        let Some((user, token)) = keys_of(presented) else { return self.keystone_session(presented).await };
        self.store.get_both(user, token).await.map(valid_session)
    }

    /// Makes a session last, until `expires` at the latest.
    pub(super) async fn issue_token(
        &self,
        mut session: Session,
        expires: Option<Time>,
    ) -> Result<(Secret, Session)> {
        let secret = Secret::new(format!("{}{}", session.user.id, random_secret(SECRET_LENGTH)?.expose()));
        let usual = session.token.issued + self.settings.token_lifetime();
        session.token.expires = expires.map_or(usual, |expires| expires.min(usual));
        session.token.digest = sha256(secret.expose());
        self.store.save(&mut Stored::new(session.token.clone())).await?;
        Ok((secret, session))
    }
}

/// The user whose id begins a token, or the id of an application credential.
pub(super) fn user_in(text: &str) -> Option<UserId> {
    text.get(..USER_ID_LENGTH)?.parse().ok()
}

/// `None` for a token that was not issued here.
pub(super) fn keys_of(token: &str) -> Option<(Key<User>, Key<Token>)> {
    let user = user_in(token)?;
    Some((keys::user(user), keys::token(user, &sha256(token))))
}

fn valid_session((user, token): (Option<Stored<User>>, Option<Stored<Token>>)) -> Option<Session> {
    let (user, token) = (user?.into_inner(), token?.into_inner());
    (user.epoch == token.epoch && Utc::now() < token.expires).then(|| Session::new(user, token))?
}

fn refusal() -> Error {
    Error::new(ErrorKind::Unauthenticated, "The token is invalid, expired or revoked.").about(Topic::Token)
}
