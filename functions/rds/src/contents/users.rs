use axum::Json;
use axum::extract::Path;
use axum::http::StatusCode;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::routes;
use wellhouse_http::{Body, Idempotency, Params, Reply, given};
use wellhouse_model::contents::{
    Account, AccountSpec, AccountUpdate, Comment, Contents, DatabaseName, HostPattern, Login, UserName,
};
use wellhouse_model::text::check_name;
use wellhouse_model::{Result, Secret};

use super::Paging;
use super::user::{self, Grant};
use crate::addressed::Addressed;
use crate::unserved::Unserved;
use crate::words::{Nothing, SUCCESSFUL, Successful};
use crate::{Routes, rules};

const MOST_HOSTS: usize = 50;

/// A user can be named like one of the other paths, so those can delete it too.
#[expect(clippy::disallowed_methods, reason = "they are cases of the delete that is described")]
pub(super) fn routes() -> Routes {
    let routes = Routes::default().routes(routes!(create)).routes(routes!(list)).routes(routes!(delete));
    let routes = routes.routes(routes!(set_password)).routes(routes!(set_root_password));
    let routes = routes.routes(routes!(set_comment)).routes(routes!(grant_roles, revoke_roles));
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
    /// Patterns of the addresses from which it may log in, for MySQL and MariaDB.
    #[serde(default)]
    hosts: Vec<String>,
    comment: Option<String>,
    #[serde(default)]
    databases: Vec<Grant>,
    #[serde(default)]
    #[schema(ignore)]
    is_privilege: Unserved,
}

/// Create a user
#[utoipa::path(post, path = "/instances/{instance}/db_user", tag = "RDS", request_body = RdsUserRequest,
    params(("X-Client-Token" = Option<String>, Header)), responses((status = 202, body = Successful)))]
async fn create(
    call: Addressed,
    Idempotency(token): Idempotency,
    Body(body): Body<RdsUserRequest>,
) -> Reply<(StatusCode, Json<Successful>)> {
    rules::word("name", &body.name, 1..=32, "-_")?;
    body.is_privilege.refuse("is_privilege", "only root administers a server")?;
    rules::within("the number of hosts", body.hosts.len(), 0..=MOST_HOSTS)?;
    let mut hosts = body.hosts.iter().map(|host| HostPattern::new(host)).collect::<Result<Vec<_>>>()?;
    if hosts.is_empty() {
        hosts.push(HostPattern::any());
    }
    let (name, password) =
        (UserName::new(&body.name)?, rules::password("password", body.password, &body.name)?);
    let names = |is_wanted: fn(&&Grant) -> bool| {
        body.databases
            .iter()
            .filter(is_wanted)
            .map(|grant| DatabaseName::new(&grant.name))
            .collect::<Result<Vec<_>>>()
    };
    let (databases, read_only) = (names(|_| true)?, names(|grant| grant.readonly)?);
    let comment = given(body.comment).map(Comment::new).transpose()?;
    let account = |host| AccountSpec {
        login: Login::new(&name, host),
        password: password.clone(),
        databases: databases.clone(),
        read_only: read_only.clone(),
        comment: comment.clone(),
    };
    let accounts = hosts.iter().map(account).collect();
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
    name: String,
    state: &'static str,
    comment: String,
    hosts: Vec<String>,
    databases: Vec<Grant>,
    /// In PostgreSQL, the columns of `pg_roles` that say what it may do.
    #[serde(skip_serializing_if = "Option::is_none")]
    attributes: Option<serde_json::Value>,
    /// In PostgreSQL, the roles that it has been granted.
    #[serde(skip_serializing_if = "Option::is_none")]
    memberof: Option<Vec<String>>,
}

/// List users, except root
#[utoipa::path(get, path = "/instances/{instance}/db_user/detail", tag = "RDS", params(Paging), responses((status = 200, body = RdsUsers)))]
async fn list(call: Addressed, Params(paging): Params<Paging>) -> Reply<Json<RdsUsers>> {
    let view = |(name, mut accounts): (String, Vec<Account>)| {
        let (hosts, databases) =
            (accounts.iter().map(|account| account.login.host.clone()).collect(), user::grants(&accounts));
        let (comment, role) =
            accounts.pop().map(|account| (account.comment, account.role)).unwrap_or_default();
        let (attributes, memberof) = role.map(|role| (role.attributes, role.member_of)).unzip();
        RdsUser { name, state: "available", comment, hosts, databases, attributes, memberof }
    };
    let (users, total_count) = paging.cut(user::all(&call.server().await?).await?.into_iter().map(view))?;
    Ok(Json(RdsUsers { users, total_count }))
}

/// Delete a user or, as `name@host`, one of its hosts
#[utoipa::path(delete, path = "/instances/{instance}/db_user/{user}", tag = "RDS", responses((status = 202, body = Successful)))]
async fn delete(call: Addressed, Path(path): Path<UserPath>) -> Reply<(StatusCode, Json<Successful>)> {
    let server = call.server().await?;
    server.drop_accounts(user::labels(server.accounts_named(&path.user).await?)).await?;
    Ok((StatusCode::ACCEPTED, SUCCESSFUL))
}

#[derive(Deserialize, ToSchema)]
struct UserPasswordRequest {
    /// With `@` and a host, only that one changes.
    name: String,
    #[schema(value_type = String)]
    password: Secret,
    #[serde(default)]
    #[schema(ignore)]
    hosts: Unserved,
}

/// Set a user's password
#[utoipa::path(post, path = "/instances/{instance}/db_user/resetpwd", tag = "RDS", request_body = UserPasswordRequest, responses((status = 200, body = Successful)))]
async fn set_password(call: Addressed, Body(body): Body<UserPasswordRequest>) -> Reply<Json<Successful>> {
    body.hosts.refuse("hosts", "it is only for a create. Give the 'name' as name@host")?;
    let (password, server) =
        (Some(rules::password("password", body.password, &body.name)?), call.server().await?);
    let labels = user::labels(server.accounts_named(&body.name).await?);
    let update = |label| AccountUpdate { label, password: password.clone(), ..AccountUpdate::default() };
    server.update_accounts(labels.into_iter().map(update).collect()).await?;
    Ok(SUCCESSFUL)
}

#[derive(Deserialize, ToSchema)]
struct UserCommentRequest {
    #[serde(default)]
    comment: String,
}

/// Set or clear a user's comment
#[utoipa::path(put, path = "/instances/{instance}/db-users/{user}/comment", tag = "RDS", request_body = UserCommentRequest, responses((status = 200, body = Successful)))]
async fn set_comment(
    call: Addressed,
    Path(path): Path<UserPath>,
    Body(body): Body<UserCommentRequest>,
) -> Reply<Json<Successful>> {
    let (comment, server) = (Comment::new(body.comment)?, call.server().await?);
    let label = user::labels(server.accounts_named(&path.user).await?).pop().unwrap_or_default();
    server.comment_on_user(label, comment).await?;
    Ok(SUCCESSFUL)
}

#[derive(Deserialize, ToSchema)]
struct MembershipRequest {
    user: String,
    roles: Vec<String>,
}

impl MembershipRequest {
    async fn apply(self, call: Addressed, is_member: bool) -> Reply<Json<Successful>> {
        rules::within("the number of roles", self.roles.len(), 1..=50)?;
        // The engine would cut a longer name short, and so grant another role.
        self.roles
            .iter()
            .try_for_each(|role| rules::within("the length of a role", role.len(), 1..=63).map(drop))?;
        self.roles.iter().try_for_each(|role| check_name("role", role))?;
        call.server().await?.set_membership(self.user, self.roles, is_member).await?;
        Ok(SUCCESSFUL)
    }
}

/// Make a PostgreSQL user a member of roles
#[utoipa::path(post, path = "/instances/{instance}/db-user-role", tag = "RDS", request_body = MembershipRequest, responses((status = 200, body = Successful)))]
async fn grant_roles(call: Addressed, Body(body): Body<MembershipRequest>) -> Reply<Json<Successful>> {
    body.apply(call, true).await
}

/// Take roles away from a PostgreSQL user
#[utoipa::path(delete, path = "/instances/{instance}/db-user-role", tag = "RDS", request_body = MembershipRequest, responses((status = 200, body = Successful)))]
async fn revoke_roles(call: Addressed, Body(body): Body<MembershipRequest>) -> Reply<Json<Successful>> {
    body.apply(call, false).await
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
