//! Application credentials. They are kept in their user's item, so a token that was got with one ends with it.

use chrono::Utc;
use wellhouse_model::identity::{ApplicationCredential, Role, check_name};
use wellhouse_model::{Error, ErrorKind, Result, Secret, Time};
use wellhouse_store::retry_contended;

use super::members::{check_note, require_person};
use super::passwords;
use super::session::{Reference, Session};
use crate::{Service, random_secret};

/// A user's item is read on every request.
const MOST_CREDENTIALS: usize = 50;

pub struct NewCredential {
    pub name: String,
    pub description: Option<String>,
    /// Without one, it has its user's.
    pub role: Option<Role>,
    pub expires: Option<Time>,
    pub secret: Secret,
}

impl Service {
    /// It is for the project of the asker's token. Returns its id too.
    pub async fn create_credential(
        &self,
        asker: &Session,
        user: &str,
        new: &NewCredential,
    ) -> Result<(String, ApplicationCredential)> {
        if user.parse().ok() != Some(asker.user.id) || asker.token.is_for_domain {
            let message = "An application credential is made by its own user, with a token for its project.";
            return Err(Error::new(ErrorKind::Forbidden, message));
        }
        require_person(asker)?;
        check_name("credential", &new.name)?;
        check_note("description", new.description.as_deref())?;
        if new.expires.is_some_and(|end| end <= Utc::now()) {
            return Err(Error::invalid("'expires_at' is in the past."));
        }
        let held = asker.membership.role;
        // An operator's would act on every project.
        let role = new.role.unwrap_or(held).min(Role::Admin);
        held.require(role)?;
        let id = format!("{}{}", asker.user.id, random_secret(16)?.expose().to_lowercase());
        let credential = ApplicationCredential {
            name: new.name.clone(),
            description: new.description.clone(),
            project: asker.membership.project.id,
            role,
            expires: new.expires,
            secret_hash: passwords::hash(&new.secret).await?,
        };
        retry_contended(|| async {
            let mut user = self.user_for(asker, &Reference::Id(user.into())).await?;
            if user.credentials.values().any(|other| other.name == new.name) {
                let message = format!("The application credential '{}' exists already.", new.name);
                return Err(Error::new(ErrorKind::AlreadyExists, message));
            }
            if user.credentials.len() >= MOST_CREDENTIALS {
                return Err(Error::invalid(format!(
                    "A user can have {MOST_CREDENTIALS} application credentials at most."
                )));
            }
            user.credentials.insert(id.clone(), credential.clone());
            self.store.save(&mut user).await
        })
        .await?;
        Ok((id, credential))
    }

    /// Users see all their own, and a project's admin those that anyone has for its project.
    pub async fn credentials(
        &self,
        asker: &Session,
        user: &str,
    ) -> Result<Vec<(String, ApplicationCredential)>> {
        let user = self.user_for(asker, &Reference::Id(user.into())).await?;
        let visible = user.credentials.iter().filter(|(_, credential)| asker.sees(&user, credential.project));
        Ok(visible.map(|(id, credential)| (id.clone(), credential.clone())).collect())
    }

    pub async fn delete_credential(&self, asker: &Session, user: &str, id: &str) -> Result<()> {
        require_person(asker)?;
        retry_contended(|| async {
            let mut user = self.user_for(asker, &Reference::Id(user.into())).await?;
            let removed =
                user.credentials.remove(id).filter(|credential| asker.sees(&user, credential.project));
            let removed = removed
                .ok_or_else(|| Error::not_found(format!("There is no application credential '{id}'.")))?;
            if removed.role == Role::Operator && user.id != asker.user.id {
                asker.membership.role.require(Role::Operator)?;
            }
            self.store.save(&mut user).await
        })
        .await
    }
}
