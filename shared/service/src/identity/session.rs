//! What a login presents, and what it gets.

use chrono::Utc;
use wellhouse_model::event::{Actor, ActorKind};
use wellhouse_model::identity::{Caller, LoginMethod, Membership, Role, Token, User};
use wellhouse_model::{Error, ErrorKind, ProjectId, RequestId, Result, Secret};

/// A project, a user or an application credential, as a request names it.
#[derive(Clone, Debug)]
pub enum Reference {
    Id(String),
    Name(String),
}

impl Reference {
    pub(super) fn text(&self) -> &str {
        let (Self::Id(text) | Self::Name(text)) = self;
        text
    }
}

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
    /// One that is given by its name needs its user.
    Application {
        credential: Reference,
        user: Option<Reference>,
        secret: Secret,
    },
}

#[derive(Debug)]
pub enum TokenScope {
    /// With `None`, the user's first.
    Project(Option<Reference>),
    Domain,
}

/// A valid token and what it stands for.
#[derive(Debug)]
pub struct Session {
    pub user: User,
    /// With the role that the token has, which can be below its user's.
    pub membership: Membership,
    pub token: Token,
    /// An outside Keystone vouches for it, and the user has no record here.
    pub is_from_keystone: bool,
}

impl Session {
    /// `None` if the user may no longer do what the token was issued for.
    pub(super) fn new(user: User, token: Token) -> Option<Self> {
        let mut membership = user.membership(token.project).filter(|_| user.enabled)?.clone();
        if let Some(id) = &token.credential {
            membership.role = membership.role.min(user.credential(id, Utc::now())?.role);
        }
        // The admin role belongs to a project.
        if token.is_for_domain {
            membership.role = membership.role.min(Role::Member);
        }
        Some(Self { user, membership, token, is_from_keystone: false })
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

    pub fn actor(&self) -> Actor {
        let credential = self.token.credential.as_ref();
        let name = |id: &String| self.user.credentials.get(id).map_or(id, |known| &known.name).clone();
        Actor { credential: credential.map(name), ..Actor::new(ActorKind::User, &self.user.name) }
    }

    /// Whether it may know what `user` has in a project, provided that it can find that user.
    pub fn sees(&self, user: &User, project: ProjectId) -> bool {
        user.id == self.user.id
            || self.membership.role == Role::Operator
            || project == self.membership.project.id
    }

    /// The role that its user has, whatever an application credential has been limited to.
    pub fn users_role(&self) -> Role {
        self.user.membership(self.token.project).map_or(self.membership.role, |held| held.role)
    }
}

/// A token that lasts for one request, and is not stored.
pub(super) fn passing_token(user: &User, project: ProjectId, method: LoginMethod) -> Token {
    let now = Utc::now();
    Token {
        user: user.id,
        digest: String::new(),
        project,
        is_for_domain: false,
        epoch: user.epoch,
        method,
        credential: None,
        issued: now,
        expires: now,
    }
}
