use std::collections::BTreeSet;

use axum::Json;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;
use wellhouse_http::{Body, Params, Reply, given};
use wellhouse_model::Error;
use wellhouse_model::contents::{Account, DatabaseName};
use wellhouse_model::text::check_name;
use wellhouse_service::{DatabaseAccess, named_among};

use super::user::{self, Grant};
use super::{Paging, everything};
use crate::addressed::Addressed;
use crate::words::{SUCCESSFUL, Successful};
use crate::{Routes, rules};

pub(super) fn routes() -> Routes {
    Routes::default().routes(routes!(grant, revoke)).routes(routes!(of_user)).routes(routes!(of_database))
}

#[derive(Deserialize, ToSchema)]
struct GrantRequest {
    db_name: String,
    users: Vec<Grantee>,
}

#[derive(Deserialize, ToSchema)]
struct Grantee {
    /// With `@` and a host, only that one changes.
    name: String,
    #[serde(default)]
    readonly: bool,
    /// In PostgreSQL, it narrows the grant to one schema. `public` stands for the whole database.
    schema_name: Option<String>,
}

impl GrantRequest {
    async fn apply(self, call: Addressed, access: fn(bool) -> DatabaseAccess) -> Reply<Json<Successful>> {
        rules::within("the number of users", self.users.len(), 1..=50)?;
        let schema = |user: &Grantee| given(user.schema_name.clone()).filter(|name| name != "public");
        if BTreeSet::from_iter(self.users.iter().map(|user| (&user.name, schema(user)))).len()
            < self.users.len()
        {
            return Err(Error::invalid("The field 'users' names a user twice.").into());
        }
        let (database, server) = (DatabaseName::new(&self.db_name)?, call.server().await?);
        let (accounts, mut whole, mut narrow) =
            (server.accounts(everything()).await?.items, Vec::new(), Vec::new());
        for user in &self.users {
            for label in user::labels(named_among(&accounts, &user.name)?) {
                match schema(user) {
                    Some(schema) => narrow.push((
                        label,
                        check_name("schema", &schema).map(|()| schema)?,
                        access(user.readonly),
                    )),
                    None => whole.push((label, access(user.readonly))),
                }
            }
        }
        if !narrow.is_empty() {
            server.set_schema_access(database.clone(), narrow).await?;
        }
        if !whole.is_empty() {
            server.set_access(database, whole).await?;
        }
        Ok(SUCCESSFUL)
    }
}

/// Let users read a database, or also write it
#[utoipa::path(post, path = "/instances/{instance}/db_privilege", tag = "RDS", request_body = GrantRequest, responses((status = 200, body = Successful)))]
async fn grant(call: Addressed, Body(body): Body<GrantRequest>) -> Reply<Json<Successful>> {
    body.apply(call, |readonly| if readonly { DatabaseAccess::Read } else { DatabaseAccess::Write }).await
}

/// Take a database away from users
#[utoipa::path(delete, path = "/instances/{instance}/db_privilege", tag = "RDS", request_body = GrantRequest, responses((status = 200, body = Successful)))]
async fn revoke(call: Addressed, Body(body): Body<GrantRequest>) -> Reply<Json<Successful>> {
    body.apply(call, |_| DatabaseAccess::None).await
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct UserQuery {
    #[serde(rename = "user-name")]
    name: String,
}

#[derive(Serialize, ToSchema)]
struct GrantedDatabases {
    databases: Vec<Grant>,
    total_count: usize,
}

/// List the databases that a user has access to
#[utoipa::path(get, path = "/instances/{instance}/db_user/database", tag = "RDS", params(UserQuery, Paging), responses((status = 200, body = GrantedDatabases)))]
async fn of_user(
    call: Addressed,
    Params(user): Params<UserQuery>,
    Params(paging): Params<Paging>,
) -> Reply<Json<GrantedDatabases>> {
    let (databases, total_count) =
        paging.cut(user::grants(&call.server().await?.accounts_named(&user.name).await?))?;
    Ok(Json(GrantedDatabases { databases, total_count }))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct DatabaseQuery {
    #[serde(rename = "db-name")]
    name: String,
}

#[derive(Serialize, ToSchema)]
struct GrantedUsers {
    users: Vec<Grant>,
    total_count: usize,
}

/// List the users who have access to a database
#[utoipa::path(get, path = "/instances/{instance}/database/db_user", tag = "RDS", params(DatabaseQuery, Paging), responses((status = 200, body = GrantedUsers)))]
async fn of_database(
    call: Addressed,
    Params(DatabaseQuery { name }): Params<DatabaseQuery>,
    Params(paging): Params<Paging>,
) -> Reply<Json<GrantedUsers>> {
    let server = call.server().await?;
    server.database(&name).await?;
    let view = |(user, accounts): (String, Vec<Account>)| {
        let held = user::grants(&accounts).into_iter().find(|grant| grant.name == name)?;
        Some(Grant { name: user, ..held })
    };
    let (users, total_count) = paging.cut(user::all(&server).await?.into_iter().filter_map(view))?;
    Ok(Json(GrantedUsers { users, total_count }))
}
