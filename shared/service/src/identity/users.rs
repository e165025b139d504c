use serde::{Deserialize, Serialize};
use wellhouse_model::identity::{AccessKey, Membership, Project, Role, User, check_name};
use wellhouse_model::{Error, ErrorKind, ProjectId, Result, Secret, UserId};
use wellhouse_store::keys::{self, Name, Namespace};
use wellhouse_store::{Stored, journal, retry_contended};

use super::passwords;
use super::session::Reference;
use crate::{Service, random_secret};

/// A user's item is read on every request, and a transaction must be able to remove all its keys.
const MOST_ACCESS_KEYS: usize = 20;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct NewAccessKey {
    pub access_key: String,
    pub secret_key: Secret,
}

impl NewAccessKey {
    /// The lengths are those of Huawei's keys, which some of its tools check.
    pub fn generate() -> Result<Self> {
        Ok(Self { access_key: random_secret(20)?.expose().to_uppercase(), secret_key: random_secret(40)? })
    }
}

impl Service {
    pub async fn create_user(&self, name: &str, password: &Secret, membership: Membership) -> Result<User> {
        let mut user = User::new(UserId::random(), name.to_owned(), passwords::hash(password).await?);
        journal::amend(|draft| draft.project = membership.project.id);
        (user.home, user.memberships) = (Some(membership.project.id), vec![membership]);
        self.add_user(user).await
    }

    pub(super) async fn add_user(&self, user: User) -> Result<User> {
        let name = user.name.as_str();
        check_name("user", name)?;
        retry_contended(|| async {
            if self.stored_name(Namespace::User, name).await?.is_some() {
                return Err(Error::new(
                    ErrorKind::AlreadyExists,
                    format!("The user '{name}' exists already."),
                ));
            }
            let mut transaction = self.store.transaction();
            transaction.insert(Name {
                space: Namespace::User,
                name: name.into(),
                owner: user.id.to_string(),
            })?;
            transaction.insert(user.clone())?;
            self.store.commit(transaction).await
        })
        .await?;
        Ok(user)
    }

    pub async fn users(&self) -> Result<Vec<User>> {
        self.store.list(keys::all_users()).await
    }

    pub async fn user(&self, name: &str) -> Result<User> {
        Ok(self.stored_user(name).await?.into_inner())
    }

    /// Also voids the user's tokens.
    pub async fn set_password(&self, name: &str, password: &Secret) -> Result<()> {
        let hash = passwords::hash(password).await?;
        self.edit_user(name, |user| {
            record_at_home(user);
            user.password_hash.clone_from(&hash);
            user.epoch += 1;
            Ok(())
        })
        .await
    }

    /// Tokens from before a user was disabled stay void when it is enabled again.
    pub async fn set_enabled(&self, name: &str, enabled: bool) -> Result<()> {
        self.edit_user(name, |user| {
            record_at_home(user);
            user.epoch += u64::from(!enabled);
            user.enabled = enabled;
            Ok(())
        })
        .await
    }

    /// Makes this the user's one role on the project, or takes all away.
    pub async fn set_role(&self, name: &str, project: &Project, role: Option<Role>) -> Result<()> {
        journal::amend(|draft| draft.project = project.id);
        self.edit_user(name, |user| {
            if role.is_none() && user.membership(project.id).is_none() {
                return Err(no_role(name));
            }
            user.set_roles(project, role.into_iter().collect())
        })
        .await
    }

    pub async fn delete_user(&self, name: &str) -> Result<()> {
        retry_contended(|| async { self.remove_user(&self.stored_user(name).await?).await }).await
    }

    pub(super) async fn remove_user(&self, user: &Stored<User>) -> Result<()> {
        record_at_home(user);
        let mut transaction = self.store.transaction();
        self.release_name(&mut transaction, Namespace::User, &user.name).await?;
        for access_key in user.access_keys.keys() {
            self.release_name(&mut transaction, Namespace::AccessKey, access_key).await?;
        }
        transaction.delete(user)?;
        self.store.commit(transaction).await
    }

    pub async fn add_access_key(&self, name: &str, project: ProjectId, key: &NewAccessKey) -> Result<()> {
        journal::amend(|draft| draft.project = project);
        retry_contended(|| async {
            let mut user = self.stored_user(name).await?;
            user.membership(project).ok_or_else(|| no_role(name))?;
            if user.access_keys.contains_key(&key.access_key) {
                return Ok(());
            }
            if user.access_keys.len() >= MOST_ACCESS_KEYS {
                return Err(Error::invalid(format!(
                    "A user can have {MOST_ACCESS_KEYS} access keys at most."
                )));
            }
            let secret = self.control.keys.seal(&key.access_key, &key.secret_key).await?;
            user.access_keys.insert(key.access_key.clone(), AccessKey { project, secret });
            let owner = user.id.to_string();
            let mut transaction = self.store.transaction();
            transaction.insert(Name { space: Namespace::AccessKey, name: key.access_key.clone(), owner })?;
            transaction.save(&user)?;
            self.store.commit(transaction).await
        })
        .await
    }

    /// Also voids the user's tokens, since some may have been got with this key.
    pub async fn delete_access_key(&self, access_key: &str) -> Result<()> {
        retry_contended(|| async {
            let missing = || Error::not_found(format!("There is no access key '{access_key}'."));
            let owner = self.owner_of(Namespace::AccessKey, access_key).await?.ok_or_else(missing)?;
            let mut user = self.store.get(keys::user(owner)).await?.ok_or_else(missing)?;
            user.access_keys.remove(access_key);
            user.epoch += 1;
            let mut transaction = self.store.transaction();
            self.release_name(&mut transaction, Namespace::AccessKey, access_key).await?;
            transaction.save(&user)?;
            self.store.commit(transaction).await
        })
        .await
    }

    pub(super) async fn find_user(&self, reference: &Reference) -> Result<Option<Stored<User>>> {
        let id = match reference {
            Reference::Id(id) => id.parse().ok(),
            Reference::Name(name) => self.owner_of(Namespace::User, name).await?,
        };
        let Some(id) = id else { return Ok(None) };
        self.store.get(keys::user(id)).await
    }

    async fn stored_user(&self, name: &str) -> Result<Stored<User>> {
        let user = self.find_user(&Reference::Name(name.to_owned())).await?;
        user.ok_or_else(|| Error::not_found(format!("There is no user '{name}'.")))
    }

    async fn edit_user(&self, name: &str, edit: impl Fn(&mut User) -> Result<()>) -> Result<()> {
        retry_contended(|| async {
            let mut user = self.stored_user(name).await?;
            edit(&mut user)?;
            self.store.save(&mut user).await
        })
        .await
    }
}

fn no_role(user: &str) -> Error {
    Error::not_found(format!("The user '{user}' has no role on that project."))
}

/// A change to a user is an event of the user's own project, whichever one the caller's token is for.
pub(super) fn record_at_home(user: &User) {
    let home = user.home.or(user.memberships.first().map(|first| first.project.id));
    journal::amend(|draft| draft.project = home.unwrap_or(ProjectId::NONE));
}
