//! Users and their roles, as the Identity API manages them.
//!
//! A project's admin can give anyone a role there. It can change a user's password, or disable or delete the user, only
//! if that gains it nothing: the user was made for its project, and has no role elsewhere.

use std::net::IpAddr;

use wellhouse_model::identity::{Membership, Project, Role, User};
use wellhouse_model::{Error, ErrorKind, Result, Secret, UserId};
use wellhouse_store::{Document, Stored, journal, retry_contended};

use super::session::{Credential, Reference, Session};
use super::users::record_at_home;
use super::{login, passwords};
use crate::Service;

const LONGEST_NOTE: usize = 255;

/// What is `None` stays as it is.
#[derive(Default)]
pub struct UserUpdate {
    pub password: Option<Secret>,
    pub enabled: Option<bool>,
    pub email: Option<String>,
    pub description: Option<String>,
}

impl UserUpdate {
    async fn password_hash(&self) -> Result<Option<String>> {
        let Some(password) = &self.password else { return Ok(None) };
        passwords::hash(password).await.map(Some)
    }

    fn apply(&self, user: &mut User, password_hash: Option<String>) -> Result<()> {
        check_note("email", self.email.as_deref())?;
        check_note("description", self.description.as_deref())?;
        user.epoch += u64::from(password_hash.is_some() || self.enabled == Some(false));
        user.password_hash = password_hash.unwrap_or_else(|| user.password_hash.clone());
        user.enabled = self.enabled.unwrap_or(user.enabled);
        user.email = self.email.clone().or(user.email.take());
        user.description = self.description.clone().or(user.description.take());
        Ok(())
    }
}

pub(super) fn check_note(field: &str, text: Option<&str>) -> Result<()> {
    if text.is_some_and(|text| text.chars().count() > LONGEST_NOTE) {
        return Err(Error::invalid(format!("'{field}' can have {LONGEST_NOTE} characters at most.")));
    }
    Ok(())
}

impl Service {
    /// Every user for an operator, the project's for its admin, and only its own for anyone else.
    pub async fn users_visible_to(&self, asker: &Session) -> Result<Vec<User>> {
        let (project, role) = (asker.membership.project.id, asker.membership.role);
        if role < Role::Admin {
            return Ok(vec![asker.user.clone()]);
        }
        let mut users = self.users().await?;
        users.retain(|user| {
            role == Role::Operator || user.home == Some(project) || user.membership(project).is_some()
        });
        Ok(users)
    }

    /// An admin finds any user by its exact name or id, in order to give it a role.
    pub async fn look_up_user(&self, asker: &Session, reference: &Reference) -> Result<User> {
        Ok(self.user_for(asker, reference).await?.into_inner())
    }

    /// It has no role yet. Without a password it cannot log in.
    pub async fn create_member(
        &self,
        asker: &Session,
        name: &str,
        home: Option<&str>,
        rest: &UserUpdate,
    ) -> Result<User> {
        require_person(asker)?;
        let home = match home {
            Some(project) => Some(self.administered_project(asker, project).await?.id),
            None => require_admin(asker)
                .map(|role| (role == Role::Admin).then_some(asker.membership.project.id))?,
        };
        let mut user = User { home, ..User::new(UserId::random(), name.to_owned(), String::new()) };
        rest.apply(&mut user, rest.password_hash().await?)?;
        record_at_home(&user);
        self.add_user(user).await
    }

    pub async fn update_member(&self, asker: &Session, id: &str, update: &UserUpdate) -> Result<User> {
        require_admin(asker).and_then(|_| require_person(asker))?;
        let password_hash = update.password_hash().await?;
        retry_contended(|| async {
            let mut user = self.managed_user(asker, id).await?;
            update.apply(&mut user, password_hash.clone())?;
            self.store.save(&mut user).await.map(|()| user.into_inner())
        })
        .await
    }

    pub async fn delete_member(&self, asker: &Session, id: &str) -> Result<()> {
        require_person(asker)?;
        retry_contended(|| async { self.remove_user(&self.managed_user(asker, id).await?).await }).await
    }

    /// The old password is the proof, as in Keystone. The user's tokens become void.
    pub async fn change_own_password(
        &self,
        id: &str,
        (old, new): (Secret, Secret),
        source: Option<IpAddr>,
    ) -> Result<()> {
        let credential = Credential::Password { user: Reference::Id(id.into()), password: old };
        let proven = self.prove(&credential, source).await?.user;
        journal::amend(|draft| login::attribute(draft, &proven));
        let hash = passwords::hash(&new).await?;
        retry_contended(|| async {
            let user = self.store.get(proven.key()).await?.filter(|user| user.epoch == proven.epoch);
            let mut user =
                user.ok_or_else(|| Error::wrong_state("The user has just been changed. Try again."))?;
            UserUpdate::default().apply(&mut user, Some(hash.clone()))?;
            self.store.save(&mut user).await
        })
        .await
    }

    /// The user's membership of a project that `asker` administers.
    pub async fn membership(&self, asker: &Session, project: &str, user: &str) -> Result<Option<Membership>> {
        let project = self.administered_project(asker, project).await?;
        Ok(self.user_for(asker, &Reference::Id(user.into())).await?.membership(project.id).cloned())
    }

    /// Grants one role or takes it away, and leaves the user's others.
    pub async fn assign_role(
        &self,
        asker: &Session,
        (project, user): (&str, &str),
        role: Role,
        is_granted: bool,
    ) -> Result<()> {
        let project = self.administered_project(asker, project).await?;
        journal::amend(|draft| draft.project = project.id);
        require_person(asker)?;
        retry_contended(|| async {
            let mut user = self.user_for(asker, &Reference::Id(user.into())).await?;
            let mut roles = user.membership(project.id).map(Membership::granted).unwrap_or_default();
            if roles.contains(&Role::Operator) {
                asker.membership.role.require(Role::Operator)?;
            }
            let count = roles.len();
            roles.retain(|held| is_granted || held.name() != role.name());
            if !is_granted && roles.len() == count {
                return Err(Error::not_found(format!(
                    "The user '{}' has not been given that role there.",
                    user.name
                )));
            }
            roles.extend(is_granted.then_some(role));
            user.set_roles(&project, roles)?;
            self.store.save(&mut user).await
        })
        .await
    }

    async fn administered_project(&self, asker: &Session, id: &str) -> Result<Project> {
        match require_admin(asker)? {
            Role::Operator => self.project(id).await,
            _ if id.parse().ok() == Some(asker.membership.project.id) => Ok(asker.membership.project.clone()),
            _ => Err(Error::new(ErrorKind::Forbidden, format!("The token is not for the project '{id}'."))),
        }
    }

    pub(super) async fn user_for(&self, asker: &Session, reference: &Reference) -> Result<Stored<User>> {
        let is_visible =
            |user: &Stored<User>| user.id == asker.user.id || asker.membership.role >= Role::Admin;
        let user = self.find_user(reference).await?.filter(is_visible);
        journal::about(|| user.as_ref()?.subject());
        user.ok_or_else(|| Error::not_found(format!("There is no user '{}'.", reference.text())))
    }

    async fn managed_user(&self, asker: &Session, id: &str) -> Result<Stored<User>> {
        let (role, project) = (require_admin(asker)?, asker.membership.project.id);
        let user = self.user_for(asker, &Reference::Id(id.into())).await?;
        let is_within = |held: &Membership| held.project.id == project && held.role != Role::Operator;
        if role == Role::Operator || (user.home == Some(project) && user.memberships.iter().all(is_within)) {
            record_at_home(&user);
            return Ok(user);
        }
        let message = format!(
            "The user '{}' does not belong to this project alone, so only an operator can change it. You can remove its roles here.",
            user.name
        );
        Err(Error::new(ErrorKind::Forbidden, message))
    }
}

pub(super) fn require_local(asker: &Session) -> Result<()> {
    let message = "This token is from an outside Keystone. Manage its users and credentials there.";
    if asker.is_from_keystone { Err(Error::new(ErrorKind::Forbidden, message)) } else { Ok(()) }
}

/// With these rights a credential could outlive itself.
pub(super) fn require_person(asker: &Session) -> Result<()> {
    require_local(asker)?;
    let refusal = |_| {
        Err(Error::new(
            ErrorKind::Forbidden,
            "An application credential cannot manage users, roles or other credentials.",
        ))
    };
    asker.token.credential.as_ref().map_or(Ok(()), refusal)
}

fn require_admin(asker: &Session) -> Result<Role> {
    require_local(asker)?;
    asker.membership.role.require(Role::Admin).map(|()| asker.membership.role)
}
