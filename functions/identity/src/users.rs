use axum::extract::{Path, State};
use axum::http::StatusCode;
use axum::{Extension, Json};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;
use wellhouse_http::{Body, Params, Reply, SignedIn, SourceAddress, given, is_blank};
use wellhouse_model::identity::User;
use wellhouse_model::{Error, ErrorKind, Result, Secret};
use wellhouse_service::{Reference, Service, UserUpdate};

use crate::domain::DOMAIN;
use crate::links::{IdentityLinks, links};

pub(crate) fn routes() -> OpenApiRouter<Service> {
    OpenApiRouter::default()
        .routes(routes!(list, create))
        .routes(routes!(show, update, delete))
        .routes(routes!(change_password))
}

#[derive(Deserialize, ToSchema)]
struct AccountRequest {
    user: AccountFields,
}

#[derive(Deserialize, ToSchema)]
struct AccountFields {
    /// It cannot be changed.
    name: Option<String>,
    #[schema(value_type = Option<String>)]
    password: Option<Secret>,
    enabled: Option<bool>,
    email: Option<String>,
    description: Option<String>,
    /// The project whose admins look after the user. It gives no role, and cannot be changed.
    default_project_id: Option<String>,
    /// Only `default`.
    domain_id: Option<String>,
    #[schema(ignore)]
    #[serde(default)]
    options: Value,
}

impl AccountFields {
    fn update(&self) -> Result<UserUpdate> {
        if self.domain_id.as_ref().is_some_and(|id| id != DOMAIN.id) {
            return Err(Error::invalid("'domain_id' can only be 'default'."));
        }
        if !is_blank(&self.options) {
            return Err(Error::invalid("Wellhouse has none of Keystone's 'options' for a user."));
        }
        let Self { password, enabled, email, description, .. } = self;
        Ok(UserUpdate {
            password: password.clone(),
            enabled: *enabled,
            email: email.clone(),
            description: description.clone(),
        })
    }
}

#[derive(Serialize, ToSchema)]
struct AccountReply {
    user: AccountView,
}

#[derive(Serialize, ToSchema)]
struct AccountsReply {
    users: Vec<AccountView>,
    links: IdentityLinks,
}

#[derive(Serialize, ToSchema)]
struct AccountView {
    id: String,
    name: String,
    enabled: bool,
    email: Option<String>,
    description: Option<String>,
    default_project_id: Option<String>,
    domain_id: &'static str,
    links: IdentityLinks,
}

fn view(service: &Service, user: User) -> AccountView {
    AccountView {
        links: links(service, format_args!("users/{}", user.id)),
        id: user.id.to_string(),
        name: user.name,
        enabled: user.enabled,
        email: user.email,
        description: user.description,
        default_project_id: user.home.map(|project| project.to_string()),
        domain_id: DOMAIN.id,
    }
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Filter {
    /// With it, an admin also finds a user of another project.
    name: Option<String>,
    enabled: Option<bool>,
}

/// List users: all for an operator, the project's for its admin, otherwise the caller
#[utoipa::path(get, path = "/v3/users", tag = "Identity", params(Filter), responses((status = 200, body = AccountsReply)))]
async fn list(
    State(service): State<Service>,
    SignedIn(asker): SignedIn,
    Params(filter): Params<Filter>,
) -> Reply<Json<AccountsReply>> {
    let users = match filter.name {
        None => service.users_visible_to(&asker).await?,
        Some(name) => match service.look_up_user(&asker, &Reference::Name(name)).await {
            Err(error) if error.kind == ErrorKind::NotFound => Vec::new(),
            found => vec![found?],
        },
    };
    let users = users.into_iter().filter(|user| filter.enabled.is_none_or(|wanted| user.enabled == wanted));
    Ok(Json(AccountsReply {
        users: users.map(|user| view(&service, user)).collect(),
        links: links(&service, "users"),
    }))
}

/// Create a user, with no role yet (project admin)
#[utoipa::path(post, path = "/v3/users", tag = "Identity", request_body = AccountRequest,
    responses((status = 201, body = AccountReply)))]
async fn create(
    State(service): State<Service>,
    SignedIn(asker): SignedIn,
    Body(AccountRequest { user }): Body<AccountRequest>,
) -> Reply<(StatusCode, Json<AccountReply>)> {
    let (update, home) = (user.update()?, given(user.default_project_id));
    let name = user.name.ok_or_else(|| Error::invalid("The field 'user.name' is required."))?;
    let user = service.create_member(&asker, &name, home.as_deref(), &update).await?;
    Ok((StatusCode::CREATED, Json(AccountReply { user: view(&service, user) })))
}

/// Show a user
#[utoipa::path(get, path = "/v3/users/{id}", tag = "Identity", responses((status = 200, body = AccountReply)))]
async fn show(
    State(service): State<Service>,
    SignedIn(asker): SignedIn,
    Path(id): Path<String>,
) -> Reply<Json<AccountReply>> {
    Ok(Json(AccountReply { user: view(&service, service.look_up_user(&asker, &Reference::Id(id)).await?) }))
}

/// Set a user's password, or disable or enable the user (project admin)
#[utoipa::path(patch, path = "/v3/users/{id}", tag = "Identity", request_body = AccountRequest,
    responses((status = 200, body = AccountReply)))]
async fn update(
    State(service): State<Service>,
    SignedIn(asker): SignedIn,
    Path(id): Path<String>,
    Body(AccountRequest { user: fields }): Body<AccountRequest>,
) -> Reply<Json<AccountReply>> {
    let (update, user) = (fields.update()?, service.look_up_user(&asker, &Reference::Id(id.clone())).await?);
    let moves_home = given(fields.default_project_id).is_some_and(|home| home.parse().ok() != user.home);
    if moves_home || fields.name.is_some_and(|name| name != user.name) {
        return Err(Error::invalid("A user's 'name' and 'default_project_id' cannot be changed.").into());
    }
    Ok(Json(AccountReply { user: view(&service, service.update_member(&asker, &id, &update).await?) }))
}

/// Delete a user, with its keys and credentials (project admin)
#[utoipa::path(delete, path = "/v3/users/{id}", tag = "Identity", responses((status = 204)))]
async fn delete(
    State(service): State<Service>,
    SignedIn(asker): SignedIn,
    Path(id): Path<String>,
) -> Reply<StatusCode> {
    service.delete_member(&asker, &id).await?;
    Ok(StatusCode::NO_CONTENT)
}

#[derive(Deserialize, ToSchema)]
struct OwnPasswordRequest {
    user: OwnPassword,
}

#[derive(Deserialize, ToSchema)]
struct OwnPassword {
    #[schema(value_type = String)]
    original_password: Secret,
    #[schema(value_type = String)]
    password: Secret,
}

/// Change one's own password, which voids one's tokens
#[utoipa::path(post, path = "/v3/users/{id}/password", tag = "Identity", security(()), request_body = OwnPasswordRequest,
    responses((status = 204)))]
async fn change_password(
    State(service): State<Service>,
    Extension(SourceAddress(source)): Extension<SourceAddress>,
    Path(id): Path<String>,
    Body(OwnPasswordRequest { user }): Body<OwnPasswordRequest>,
) -> Reply<StatusCode> {
    service.change_own_password(&id, (user.original_password, user.password), source).await?;
    Ok(StatusCode::NO_CONTENT)
}
