use axum::Json;
use axum::extract::Path;
use axum::http::StatusCode;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::routes;
use wellhouse_http::{Body, Idempotency, Params, Reply};
use wellhouse_model::contents::{
    Account, AccountSpec, AccountUpdate, Contents, HostPattern, Login, UserName,
};
use wellhouse_model::{Error, Secret};

use super::{Paging, everything};
use crate::addressed::Addressed;
use crate::words::{Nothing, SUCCESSFUL, Successful};
use crate::{Routes, rules};

/// A user can be named like one of the other paths, so those can delete it too.
#[expect(clippy::disallowed_methods, reason = "they are cases of the delete that is described")]
pub(super) fn routes() -> Routes {
    let routes = Routes::default().routes(routes!(create)).routes(routes!(list)).routes(routes!(delete));
    let routes = routes.routes(routes!(set_password)).routes(routes!(set_root_password));
    ["detail", "database", "resetpwd"].into_iter().fold(routes, |routes, name| {
        let named = move |call| delete(call, Path(UserPath { user: name.into() }));
        routes.route(&format!("/instances/{{instance}}/db_user/{name}"), axum::routing::delete(named))
    })
}

#[derive(Deserialize)]
struct UserPath {
    user: String,
}

#[derive(Deserialize, ToSchema)]
struct RdsUserRequest {
    name: String,
    #[schema(value_type = String)]
    password: Secret,
    /// In a create: one pattern of the addresses from which it may log in.
    #[serde(default)]
    hosts: Vec<String>,
}

/// Create a user, with no access to any database
#[utoipa::path(post, path = "/instances/{instance}/db_user", tag = "RDS", request_body = RdsUserRequest,
    params(("X-Client-Token" = Option<String>, Header)), responses((status = 202, body = Successful)))]
async fn create(
    call: Addressed,
    Idempotency(token): Idempotency,
    Body(body): Body<RdsUserRequest>,
) -> Reply<(StatusCode, Json<Successful>)> {
    rules::word("name", &body.name, 1..=32, "-_")?;
    let host = match &body.hosts[..] {
        [] => HostPattern::any(),
        [pattern] => HostPattern::new(pattern)?,
        _ => return Err(Error::invalid("The field 'hosts' can have one pattern.").into()),
    };
    let (login, password) = (
        Login::new(&UserName::new(&body.name)?, &host),
        rules::password("password", body.password, &body.name)?,
    );
    let accounts = vec![AccountSpec { login, password, databases: Vec::new() }];
    call.server().await?.create(Contents { accounts, ..Contents::default() }, token.as_ref()).await?;
    Ok((StatusCode::ACCEPTED, SUCCESSFUL))
}

#[derive(Serialize, ToSchema)]
struct RdsUsers {
    users: Vec<RdsUser>,
    total_count: usize,
}

#[derive(Serialize, ToSchema)]
struct RdsUser {
    /// With `@` and its host, if that is restricted.
    name: String,
    state: &'static str,
}

/// List users, except root
#[utoipa::path(get, path = "/instances/{instance}/db_user/detail", tag = "RDS", params(Paging), responses((status = 200, body = RdsUsers)))]
async fn list(call: Addressed, Params(paging): Params<Paging>) -> Reply<Json<RdsUsers>> {
    let accounts = call.server().await?.accounts(everything()).await?.items.into_iter();
    let view = |account: Account| RdsUser { name: account.login.label(), state: "available" };
    let (users, total_count) =
        paging.cut(accounts.filter(|account| account.login != Login::root()).map(view))?;
    Ok(Json(RdsUsers { users, total_count }))
}

/// Delete a user
#[utoipa::path(delete, path = "/instances/{instance}/db_user/{user}", tag = "RDS", responses((status = 202, body = Successful)))]
async fn delete(call: Addressed, Path(path): Path<UserPath>) -> Reply<(StatusCode, Json<Successful>)> {
    call.server().await?.drop_account(path.user).await?;
    Ok((StatusCode::ACCEPTED, SUCCESSFUL))
}

/// Set a user's password
#[utoipa::path(post, path = "/instances/{instance}/db_user/resetpwd", tag = "RDS", request_body = RdsUserRequest, responses((status = 200, body = Successful)))]
async fn set_password(call: Addressed, Body(body): Body<RdsUserRequest>) -> Reply<Json<Successful>> {
    if !body.hosts.is_empty() {
        return Err(Error::invalid("'hosts' is only for a create. Give the 'name' as name@host.").into());
    }
    let password = Some(rules::password("password", body.password, &body.name)?);
    call.server()
        .await?
        .update_accounts(vec![AccountUpdate { label: body.name, password, ..AccountUpdate::default() }])
        .await?;
    Ok(SUCCESSFUL)
}

#[derive(Deserialize, ToSchema)]
struct RootPasswordRequest {
    #[schema(value_type = String)]
    db_user_pwd: Secret,
}

/// Set root's password, which also enables root
#[utoipa::path(post, path = "/instances/{instance}/password", tag = "RDS", request_body = RootPasswordRequest, responses((status = 200, body = Nothing)))]
async fn set_root_password(call: Addressed, Body(body): Body<RootPasswordRequest>) -> Reply<Json<Nothing>> {
    let password = rules::root_password("db_user_pwd", body.db_user_pwd)?;
    call.server().await?.enable_root(Some(password)).await?;
    Ok(Json(Nothing {}))
}
