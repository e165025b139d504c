//! Databases, accounts and grants. The engine is the truth for these, so nothing is stored about
//! them here: reads and changes reach the server inside the request, and success means done.
//! Only dropping a database, which can take long, is a job.

use wellhouse_host_api::NodeClient;
use wellhouse_host_api::commands::{Access, ExtensionChange, Progress, Selection, Task};
use wellhouse_model::backup::TableCopy;
use wellhouse_model::contents::{
    Account, AccountUpdate, Comment, Contents, Database, DatabaseName, DatabaseSpec, Extension, Password,
    ROOT,
};
use wellhouse_model::engine::{Engine, EngineOffer};
use wellhouse_model::host::Host;
use wellhouse_model::identity::Caller;
use wellhouse_model::instance::Instance;
use wellhouse_model::page::{Page, Window};
use wellhouse_model::receipt::ClientToken;
use wellhouse_model::{Error, ErrorKind, JobId, Result, TaskId, Topic};
use wellhouse_store::{Stored, keys, retry_contended};
use wellhouse_workflows::drop_database;

use crate::{Service, random_secret};

/// An instance that is ready for commands, and the way to it.
pub struct ServerContents<'a> {
    service: &'a Service,
    caller: &'a Caller,
    instance: Stored<Instance>,
    host: Host,
    client: NodeClient,
}

impl Service {
    pub async fn server<'a>(&'a self, caller: &'a Caller, reference: &str) -> Result<ServerContents<'a>> {
        let instance = self.stored_instance(caller, reference).await?;
        let host = self.control.host(instance.reachable_placement()?.host).await?;
        let client = self.control.signer().await?.hosts.connect(&host, caller.request)?.node(instance.id);
        Ok(ServerContents { service: self, caller, instance, host, client })
    }
}

impl ServerContents<'_> {
    pub fn instance(&self) -> &Instance {
        &self.instance
    }

    pub async fn databases(&self, window: Window) -> Result<Page<Database>> {
        self.client.databases(&self.select(None, window)).await
    }

    pub async fn find_database(&self, name: &str) -> Result<Option<Database>> {
        Ok(self.client.databases(&self.select(Some(name), Window::first(1))).await?.items.pop())
    }

    pub async fn database(&self, name: &str) -> Result<Database> {
        let missing = || Error::not_found(format!("There is no database '{name}'.")).about(Topic::Database);
        self.find_database(name).await?.ok_or_else(missing)
    }

    pub async fn accounts(&self, window: Window) -> Result<Page<Account>> {
        self.client.accounts(&self.select(None, window)).await
    }

    pub async fn account(&self, label: &str) -> Result<Account> {
        self.find_account(label).await?.ok_or_else(|| no_user(label))
    }

    /// Makes all of `contents`, or none.
    pub async fn create(&self, contents: Contents, token: Option<&ClientToken>) -> Result<()> {
        contents.check()?;
        let contents = resolve_contents(self.offer()?, self.instance.spec.lower_case_names, contents)?;
        let granted = contents.accounts.iter().flat_map(|account| &account.databases);
        self.require_usable(contents.databases.iter().map(|database| &database.name).chain(granted))?;
        let task = Task::Create(contents);
        let Some(token) = token else { return self.run(task).await };

        let outcome = self.run_as(self.task_id_for(token, &task).await?, &task).await;
        // After a refusal nothing has changed, and the token is free for a corrected request.
        if outcome
            .as_ref()
            .is_err_and(|error| matches!(error.kind, ErrorKind::Invalid | ErrorKind::AlreadyExists))
        {
            self.service.store.discard(keys::receipt(self.instance.project, token)).await?;
        }
        outcome
    }

    pub async fn alter_database(&self, mut database: DatabaseSpec) -> Result<()> {
        self.require_usable([&database.name])?;
        self.offer()?.resolve_database(&mut database)?;
        self.run(Task::AlterDatabase(database)).await
    }

    /// From now on the database is not listed, and its name is reserved until the job has ended.
    pub async fn drop_database(&self, name: &DatabaseName) -> Result<JobId> {
        self.instance.require_writable()?;
        if let Some(job) = self.instance.dropping.get(name) {
            return Ok(*job);
        }
        self.database(name.as_str()).await?;
        retry_contended(|| async {
            let instance = self.service.stored_instance(self.caller, &self.instance.id.to_string()).await?;
            instance.require_unprotected_contents()?;
            drop_database::start(&self.service.control, self.caller.request, instance, name).await
        })
        .await
    }

    /// Applies all of `updates`, or none if one names no account.
    pub async fn update_accounts(&self, updates: Vec<AccountUpdate>) -> Result<()> {
        self.require_usable(updates.iter().flat_map(|update| update.databases.iter().flatten()))?;
        self.run(Task::UpdateAccounts(updates)).await
    }

    pub async fn drop_account(&self, label: String) -> Result<()> {
        self.run(Task::DropAccount { label }).await
    }

    /// The accounts that have this name, whatever their hosts, or else the one that has this label.
    pub async fn accounts_named(&self, name: &str) -> Result<Vec<Account>> {
        named_among(&self.accounts(Window::first(usize::MAX)).await?.items, name)
    }

    pub async fn drop_accounts(&self, mut labels: Vec<String>) -> Result<()> {
        // An agent of release 0.1 knows only the first.
        self.run(if labels.len() == 1 {
            Task::DropAccount { label: labels.remove(0) }
        } else {
            Task::DropAccounts(labels)
        })
        .await
    }

    pub async fn comment_on_database(&self, name: DatabaseName, comment: Comment) -> Result<()> {
        self.require_usable([&name])?;
        self.run(Task::CommentOnDatabase(name, comment)).await
    }

    pub async fn comment_on_user(&self, label: String, comment: Comment) -> Result<()> {
        self.run(Task::CommentOnUser(label, comment)).await
    }

    pub async fn set_owner(&self, database: DatabaseName, owner: String) -> Result<()> {
        self.require_usable([&database])?;
        self.run(Task::SetOwner { database, owner }).await
    }

    pub async fn set_membership(&self, label: String, roles: Vec<String>, is_member: bool) -> Result<()> {
        self.run(Task::SetMembership { label, roles, is_member }).await
    }

    pub async fn set_schema_access(
        &self,
        database: DatabaseName,
        changes: Vec<(String, String, Access)>,
    ) -> Result<()> {
        self.require_usable([&database])?;
        self.run(Task::SetSchemaAccess { database, changes }).await
    }

    pub async fn grant(&self, label: String, databases: Vec<DatabaseName>) -> Result<()> {
        self.require_usable(&databases)?;
        self.run(Task::Grant { label, databases }).await
    }

    pub async fn revoke(&self, label: String, database: DatabaseName) -> Result<()> {
        self.run(Task::Revoke { label, database }).await
    }

    pub async fn set_access(&self, database: DatabaseName, accounts: Vec<(String, Access)>) -> Result<()> {
        self.require_usable([&database])?;
        self.run(Task::SetAccess { database, accounts }).await
    }

    /// Those that the database has, and those that it can be given.
    pub async fn extensions(&self, database: &DatabaseName) -> Result<Vec<Extension>> {
        self.require_extensions()?;
        self.database(database.as_str()).await?;
        self.client.available_extensions(database).await
    }

    pub async fn change_extension(
        &self,
        database: DatabaseName,
        name: String,
        change: ExtensionChange,
    ) -> Result<()> {
        self.require_extensions()?;
        self.require_usable([&database])?;
        self.run(Task::ChangeExtension { database, name, change }).await
    }

    fn require_extensions(&self) -> Result<()> {
        let engine = self.instance.spec.datastore.engine.capabilities();
        let none = || Error::invalid(format!("{} has no extensions.", engine.title)).about(Topic::Engine);
        engine.has_extensions.then_some(()).ok_or_else(none)
    }

    /// Checks that each table's database is there, and has no table of the new name.
    pub(crate) async fn require_room_for(&self, tables: &[TableCopy]) -> Result<()> {
        self.require_usable(tables.iter().map(|table| &table.database))?;
        self.run(Task::CheckRoomFor(tables.to_vec())).await
    }

    /// Enabling it again changes its password.
    pub async fn enable_root(&self, password: Option<Password>) -> Result<Password> {
        let password = password.map_or_else(|| Password::new(random_secret(32)?), Ok)?;
        self.run(Task::EnableRoot(password.clone())).await?;
        Ok(password)
    }

    pub async fn disable_root(&self) -> Result<()> {
        self.run(Task::DisableRoot).await
    }

    /// It works on a read replica too.
    pub(crate) async fn check_root(&self, password: Password) -> Result<()> {
        match self.client.run(TaskId::random(), &Task::CheckRoot(password)).await? {
            Progress::Done(()) => Ok(()),
            Progress::Running => Err(Error::unavailable("The server is busy.")),
        }
    }

    pub async fn is_root_enabled(&self) -> Result<bool> {
        Ok(self.find_account(ROOT).await?.is_some())
    }

    async fn find_account(&self, label: &str) -> Result<Option<Account>> {
        Ok(self.client.accounts(&self.select(Some(label), Window::first(1))).await?.items.pop())
    }

    fn select(&self, only: Option<&str>, window: Window) -> Selection {
        let hidden = self.instance.dropping.keys().cloned().collect();
        Selection { only: only.map(str::to_owned), hidden, window }
    }

    fn offer(&self) -> Result<&EngineOffer> {
        let offer = self.host.description.offer(&self.instance.spec.datastore.engine);
        offer.ok_or_else(|| Error::unavailable("The instance's engine is no longer installed on its host."))
    }

    fn require_usable<'n>(&self, names: impl IntoIterator<Item = &'n DatabaseName>) -> Result<()> {
        names.into_iter().try_for_each(|name| {
            if self.instance.dropping.contains_key(name) {
                return Err(Error::wrong_state(format!("The database '{name}' is still being dropped.")));
            }
            check_database_name(
                &self.instance.spec.datastore.engine,
                self.instance.spec.lower_case_names,
                name,
            )
        })
    }

    /// A repeated request gets the first one's task id, which the host will not run twice.
    async fn task_id_for(&self, token: &ClientToken, task: &Task) -> Result<TaskId> {
        let (service, project, request) = (self.service, self.instance.project, (self.instance.id, task));
        retry_contended(|| async {
            if let Some(id) = service.earlier_result(project, token, &request).await? {
                return Ok(id);
            }
            let id = TaskId::random();
            service.store.save(&mut service.receipt(project, token, &request, &id).await?).await.map(|()| id)
        })
        .await
    }

    async fn run(&self, task: Task) -> Result<()> {
        self.run_as(TaskId::random(), &task).await
    }

    async fn run_as(&self, id: TaskId, task: &Task) -> Result<()> {
        self.instance.require_writable()?;
        // Two long polls are all that fit in a request.
        for _ in 0..2 {
            if let Progress::Done(()) = self.client.run(id, task).await? {
                return Ok(());
            }
        }
        Err(Error::unavailable("The server is busy, and has not made the change yet. It may still do so."))
    }
}

/// See [`ServerContents::accounts_named`].
pub fn named_among(accounts: &[Account], name: &str) -> Result<Vec<Account>> {
    let mut found = Vec::from_iter(accounts.iter().filter(|account| account.login.name == name).cloned());
    if found.is_empty() {
        found.extend(accounts.iter().find(|account| account.login.answers_to(name)).cloned());
    }
    if found.is_empty() { Err(no_user(name)) } else { Ok(found) }
}

fn no_user(label: &str) -> Error {
    Error::not_found(format!("There is no user '{label}'.")).about(Topic::User)
}

pub(crate) fn other_case(own: bool) -> Error {
    Error::invalid(format!(
        "The data has 'lower_case_table_names' {}, and opens with no other.",
        u8::from(own)
    ))
}

/// Checks `contents` against an engine, and fills in each database's encoding.
pub(crate) fn resolve_contents(
    offer: &EngineOffer,
    lower_case_names: bool,
    mut contents: Contents,
) -> Result<Contents> {
    let check_name = |name: &DatabaseName| check_database_name(&offer.engine, lower_case_names, name);
    for database in &mut contents.databases {
        check_name(&database.name)?;
        offer.resolve_database(database)?;
    }
    for account in &contents.accounts {
        offer.engine.capabilities().check_login(&account.login)?;
        account.databases.iter().try_for_each(check_name)?;
    }
    // An agent of release 0.1 would pass over these.
    let has_options = contents.databases.iter().any(|database| !database.options.is_empty())
        || contents.accounts.iter().any(|account| account.comment.is_some() || !account.read_only.is_empty());
    if has_options && offer.extensions.is_none() {
        return Err(Error::unavailable(
            "The instance's host must be upgraded before it can obey all of this request.",
        ));
    }
    Ok(contents)
}

fn check_database_name(engine: &Engine, lower_case_names: bool, name: &DatabaseName) -> Result<()> {
    if lower_case_names && name.as_str().contains(char::is_uppercase) {
        return Err(Error::invalid(format!(
            "The instance has 'lower_case_table_names', so '{name}' cannot have capitals."
        )));
    }
    engine.capabilities().check_database_name(name)
}
