//! Root's password, where the service has made it and keeps it sealed. A read replica has a copy of its source's.

use wellhouse_model::contents::{DatabaseName, Password};
use wellhouse_model::event::{Event, Outcome, Subject};
use wellhouse_model::identity::{Caller, Role};
use wellhouse_model::instance::{Instance, ManagedRoot};
use wellhouse_model::page::Window;
use wellhouse_model::{Error, InstanceId, Result, Secret, Topic};
use wellhouse_store::{Owned, journal, retry_contended};

use crate::{ServerContents, Service};

pub struct RootLogin {
    pub password: Password,
    pub database: Option<DatabaseName>,
    /// The server has just said that it takes the password.
    pub is_verified: bool,
}

impl Service {
    /// For the reply to a create. A replica's password is its source's, and a create can be repeated, so this counts as reading it.
    pub async fn first_root_login(&self, instance: &Instance) -> Result<Option<RootLogin>> {
        let Some(login) = self.kept_root_login(instance).await? else { return Ok(None) };
        let subject = match instance.source {
            Some(source) => Subject::from(&*self.control.related_instance(instance, source).await?),
            None => Subject::from(instance),
        };
        if let Some(draft) = journal::current_draft() {
            let kind = "instance.read_password".into();
            self.store.record(Event { kind, outcome: Outcome::Done, ..draft }.about(subject)).await?;
        }
        Ok(Some(login))
    }

    /// As it is recorded.
    pub(crate) async fn kept_root_login(&self, instance: &Instance) -> Result<Option<RootLogin>> {
        let Some(ManagedRoot { password, database }) = &instance.managed_root else { return Ok(None) };
        let password = self.control.keys.open(&ManagedRoot::seal_context(instance.id), password).await?;
        Ok(Some(RootLogin {
            password: Password::new(password)?,
            database: database.clone(),
            is_verified: false,
        }))
    }

    /// It fails if the server refuses the password, but not if the server cannot be asked.
    pub async fn root_login(&self, caller: &Caller, reference: &str) -> Result<RootLogin> {
        let instance = self.instance(caller, reference).await?;
        caller.role.require(Role::Member)?;
        let kept = self.kept_root_login(&instance).await?.ok_or_else(|| {
            Error::not_found(format!(
                "The service keeps no password for root in the instance {}.",
                instance.id
            ))
        })?;
        self.record_disclosure().await?;
        let check = async {
            let server = self.server(caller, &instance.id.to_string()).await?;
            server.check_root(kept.password.clone()).await?;
            first_database(&server).await
        };
        match check.await {
            Ok(database) => Ok(RootLogin { database, is_verified: true, ..kept }),
            Err(error) if error.topic == Some(Topic::RootPassword) => Err(Error::wrong_state(format!(
                "Root's password in the instance {} is no longer the one that the service made. It has been changed, \
                or root is locked.",
                instance.id
            ))),
            Err(error) => {
                tracing::info!(error = error.chain(), "root's password was not checked");
                Ok(kept)
            }
        }
    }

    /// Also enables root. The server gets the password first, so a failure there loses nothing.
    pub async fn renew_root_login(&self, caller: &Caller, reference: &str) -> Result<RootLogin> {
        let server = self.server(caller, reference).await?;
        let (instance, database) = (server.instance(), first_database(&server).await?);
        let password = server.enable_root(None).await?;
        for id in std::iter::once(&instance.id).chain(&instance.replicas) {
            let root = self.seal_root(*id, &password, database.clone()).await?;
            retry_contended(|| async {
                let Some(mut stored) = self.store.get(Instance::at(instance.project, *id)).await? else {
                    return Ok(());
                };
                stored.managed_root = Some(root.clone());
                self.store.save(&mut stored).await
            })
            .await?;
        }
        Ok(RootLogin { password, database, is_verified: true })
    }

    pub(super) async fn seal_root(
        &self,
        instance: InstanceId,
        password: &Password,
        database: Option<DatabaseName>,
    ) -> Result<ManagedRoot> {
        let (context, plain) = (ManagedRoot::seal_context(instance), Secret::new(password.expose()));
        Ok(ManagedRoot { password: self.control.keys.seal_lasting(&context, &plain).await?, database })
    }
}

/// The recorded one or, if that is not there, the first by name.
async fn first_database(server: &ServerContents<'_>) -> Result<Option<DatabaseName>> {
    if let Some(recorded) = server.instance().first_database()
        && server.find_database(recorded.as_str()).await?.is_some()
    {
        return Ok(Some(recorded.clone()));
    }
    let first = server.databases(Window::first(1)).await?.items.pop();
    Ok(first.and_then(|database| DatabaseName::new(&database.name).ok()))
}
