use axum::Json;
use axum::extract::Path;
use axum::http::StatusCode;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::routes;
use wellhouse_http::openapi::at;
use wellhouse_http::openstack::Link;
use wellhouse_http::{Body, Idempotency, Params, Reply, given};
use wellhouse_model::contents::{ANY_HOST, AccountUpdate, Login};
use wellhouse_model::{Error, Result, Secret};

use crate::addressed::{Addressed, UserPath};
use crate::links::Linker;
use crate::paging::{PageLinks, Paging};
use crate::wire::contents::{NewUser, UserChanges, UserView, contents};
use crate::{Routes, rules};

pub(super) fn routes() -> Routes {
    Routes::default()
        .routes(routes!(create, list, change_passwords))
        .routes(routes!(show, update, delete))
        // openstacksdk posts a new user to the address that it will have.
        .routes(at("/instances/{instance}/users/{user}", routes!(create)))
}

#[derive(Deserialize, ToSchema)]
struct UsersRequest {
    #[serde(alias = "user")]
    users: Vec<NewUser>,
}

#[derive(Deserialize, ToSchema)]
struct PasswordsRequest {
    users: Vec<NewPassword>,
}

#[derive(Deserialize, ToSchema)]
struct NewPassword {
    name: String,
    host: Option<String>,
    #[schema(value_type = String)]
    password: Secret,
}

#[derive(Deserialize, ToSchema)]
struct UserUpdateRequest {
    user: UserChanges,
}

#[derive(Serialize, ToSchema)]
struct UsersReply {
    users: Vec<UserView>,
    #[serde(skip_serializing_if = "Option::is_none")]
    links: Option<[Link; 1]>,
    #[serde(skip_serializing_if = "Option::is_none")]
    users_links: Option<[Link; 1]>,
}

#[derive(Serialize, ToSchema)]
struct UserReply {
    user: UserView,
}

fn at_least_one<T>(users: Vec<T>) -> Result<Vec<T>> {
    if users.is_empty() {
        Err(Error::invalid("The field 'users' needs at least one user."))
    } else {
        Ok(users)
    }
}

impl NewPassword {
    fn validate(self) -> Result<AccountUpdate> {
        let login = Login { name: self.name, host: given(self.host).unwrap_or_else(|| ANY_HOST.into()) };
        let password = Some(rules::password(self.password)?);
        Ok(AccountUpdate { label: login.full_label(), password, ..AccountUpdate::default() })
    }
}

/// Create users
#[utoipa::path(post, path = "/instances/{instance}/users", tag = "Database", request_body = UsersRequest,
    params(("X-Client-Token" = Option<String>, Header)), responses((status = 202)))]
async fn create(
    request: Addressed,
    Idempotency(token): Idempotency,
    Body(body): Body<UsersRequest>,
) -> Reply<StatusCode> {
    let contents = contents(vec![], at_least_one(body.users)?)?;
    request.server().await?.create(contents, token.as_ref()).await?;
    Ok(StatusCode::ACCEPTED)
}

/// List an instance's users
#[utoipa::path(get, path = "/instances/{instance}/users", tag = "Database", params(Paging),
    responses((status = 200, body = UsersReply)))]
async fn list(request: Addressed, Params(paging): Params<Paging>) -> Reply<Json<UsersReply>> {
    let (window, server) = (paging.window(&request.service)?, request.server().await?);
    let page = server.accounts(window.clone()).await?;
    let instance = server.instance();
    let url =
        Linker::v1_0(&request.service, instance.project).url(&format!("instances/{}/users", instance.id));
    let links = PageLinks::new(&url, &window, &page, |account| account.login.label()).next_only();
    Ok(Json(UsersReply { users: page.map(UserView::from).items, users_links: links.clone(), links }))
}

/// Change users' passwords
#[utoipa::path(put, path = "/instances/{instance}/users", tag = "Database", request_body = PasswordsRequest,
    responses((status = 202)))]
async fn change_passwords(request: Addressed, Body(body): Body<PasswordsRequest>) -> Reply<StatusCode> {
    let updates = at_least_one(body.users)?.into_iter().map(NewPassword::validate).collect::<Result<_>>()?;
    request.server().await?.update_accounts(updates).await?;
    Ok(StatusCode::ACCEPTED)
}

/// Show a user
#[utoipa::path(get, path = "/instances/{instance}/users/{user}", tag = "Database",
    responses((status = 200, body = UserReply)))]
async fn show(request: Addressed, Path(path): Path<UserPath>) -> Reply<Json<UserReply>> {
    Ok(Json(UserReply { user: request.server().await?.account(&path.user).await?.into() }))
}

/// Change a user's name, host or password
#[utoipa::path(put, path = "/instances/{instance}/users/{user}", tag = "Database", request_body = UserUpdateRequest,
    responses((status = 202)))]
async fn update(
    request: Addressed,
    Path(path): Path<UserPath>,
    Body(body): Body<UserUpdateRequest>,
) -> Reply<StatusCode> {
    let update = body.user.validate(path.user)?;
    request.server().await?.update_accounts(vec![update]).await?;
    Ok(StatusCode::ACCEPTED)
}

/// Delete a user
#[utoipa::path(delete, path = "/instances/{instance}/users/{user}", tag = "Database", responses((status = 202)))]
async fn delete(request: Addressed, Path(path): Path<UserPath>) -> Reply<StatusCode> {
    let server = request.server().await?;
    // Terraform leaves the host out.
    let label = match &server.accounts_named(&path.user).await?[..] {
        [only] => only.login.label(),
        _ => path.user,
    };
    server.drop_account(label).await?;
    Ok(StatusCode::ACCEPTED)
}
