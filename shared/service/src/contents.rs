//! Databases, accounts and grants. The engine is the truth for these, so nothing is stored about
//! them here: reads and changes reach the server inside the request, and success means done.
//! Only dropping a database, which can take long, is a job.

use wellhouse_host_api::NodeClient;
use wellhouse_host_api::commands::{Access, ExtensionChange, Progress, Selection, Task};
use wellhouse_model::backup::TableCopy;
use wellhouse_model::contents::{
    Account, AccountUpdate, Contents, Database, DatabaseName, DatabaseSpec, Extension, Password, ROOT,
};
use wellhouse_model::engine::EngineOffer;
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

    pub async fn database(&self, name: &str) -> Result<Database> {
        let mut found = self.client.databases(&self.select(Some(name), Window::first(1))).await?;
        found
            .items
            .pop()
            .ok_or_else(|| Error::not_found(format!("There is no database '{name}'.")).about(Topic::Database))
    }

    pub async fn accounts(&self, window: Window) -> Result<Page<Account>> {
        self.client.accounts(&self.select(None, window)).await
    }

    pub async fn account(&self, label: &str) -> Result<Account> {
        self.find_account(label)
            .await?
            .ok_or_else(|| Error::not_found(format!("There is no user '{label}'.")).about(Topic::User))
    }

    /// Makes all of `contents`, or none.
    pub async fn create(&self, contents: Contents, token: Option<&ClientToken>) -> Result<()> {
        contents.check()?;
        let contents = resolve_contents(self.offer()?, contents)?;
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
        database.encoding = self.offer()?.resolve(&database.encoding)?;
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
            self.instance.spec.datastore.engine.capabilities().check_database_name(name)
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

/// Checks `contents` against an engine, and fills in each database's encoding.
pub(crate) fn resolve_contents(offer: &EngineOffer, mut contents: Contents) -> Result<Contents> {
    for database in &mut contents.databases {
        offer.engine.capabilities().check_database_name(&database.name)?;
        database.encoding = offer.resolve(&database.encoding)?;
    }
    contents
        .accounts
        .iter()
        .try_for_each(|account| offer.engine.capabilities().check_login(&account.login))?;
    let mut granted = contents.accounts.iter().flat_map(|account| &account.databases);
    granted.try_for_each(|name| offer.engine.capabilities().check_database_name(name))?;
    Ok(contents)
}
