//! The three roles, whose ids are their names, and who has them where.

use axum::Json;
use axum::extract::{Path, State};
use axum::http::StatusCode;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;
use wellhouse_http::{Params, Reply, SignedIn};
use wellhouse_model::Error;
use wellhouse_model::identity::{Membership, Role, User};
use wellhouse_service::Service;

use crate::domain::{DOMAIN, Label};
use crate::links::{IdentityLinks, links};

pub(crate) fn routes() -> OpenApiRouter<Service> {
    OpenApiRouter::default()
        .routes(routes!(list))
        .routes(routes!(show))
        .routes(routes!(list_held))
        .routes(routes!(check, grant, revoke))
        .routes(routes!(list_assignments))
}

pub(crate) fn label(role: Role) -> Label {
    Label { id: role.name(), name: role.name() }
}

#[derive(Serialize, ToSchema)]
struct RolesReply {
    roles: Vec<Label>,
    links: IdentityLinks,
}

#[derive(Serialize, ToSchema)]
struct RoleReply {
    role: Label,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct RoleFilter {
    name: Option<String>,
}

/// List the roles
#[utoipa::path(get, path = "/v3/roles", tag = "Identity", params(RoleFilter), responses((status = 200, body = RolesReply)))]
async fn list(
    State(service): State<Service>,
    _: SignedIn,
    Params(filter): Params<RoleFilter>,
) -> Json<RolesReply> {
    let roles = Role::OF_PROJECTS
        .into_iter()
        .filter(|role| filter.name.as_ref().is_none_or(|name| name == role.name()));
    Json(RolesReply { roles: roles.map(label).collect(), links: links(&service, "roles") })
}

/// Show a role
#[utoipa::path(get, path = "/v3/roles/{role}", tag = "Identity", responses((status = 200, body = RoleReply)))]
async fn show(_: SignedIn, Path(role): Path<String>) -> Reply<Json<RoleReply>> {
    Ok(Json(RoleReply { role: label(Role::named(&role)?) }))
}

/// List a user's roles on a project (project admin)
#[utoipa::path(get, path = "/v3/projects/{project}/users/{id}/roles", tag = "Identity",
    responses((status = 200, body = RolesReply)))]
async fn list_held(
    State(service): State<Service>,
    SignedIn(asker): SignedIn,
    Path((project, user)): Path<(String, String)>,
) -> Reply<Json<RolesReply>> {
    let held = service.membership(&asker, &project, &user).await?;
    let roles = held.iter().flat_map(Membership::granted).map(label).collect();
    Ok(Json(RolesReply {
        roles,
        links: links(&service, format_args!("projects/{project}/users/{user}/roles")),
    }))
}

type GrantPath = Path<(String, String, String)>;

/// Whether a user has been given a role on a project (project admin)
#[utoipa::path(get, path = "/v3/projects/{project}/users/{id}/roles/{role}", tag = "Identity", responses((status = 204)))]
async fn check(
    State(service): State<Service>,
    SignedIn(asker): SignedIn,
    Path((project, user, role)): GrantPath,
) -> Reply<StatusCode> {
    let held = service.membership(&asker, &project, &user).await?;
    let is_held = held.iter().flat_map(Membership::granted).any(|granted| granted.name() == role);
    Ok(is_held
        .then_some(StatusCode::NO_CONTENT)
        .ok_or_else(|| Error::not_found("The user has not been given that role there."))?)
}

/// Give a user a role on a project (project admin)
#[utoipa::path(put, path = "/v3/projects/{project}/users/{id}/roles/{role}", tag = "Identity", responses((status = 204)))]
async fn grant(
    State(service): State<Service>,
    SignedIn(asker): SignedIn,
    Path((project, user, role)): GrantPath,
) -> Reply<StatusCode> {
    service.assign_role(&asker, (&project, &user), Role::named(&role)?, true).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Take a role on a project away from a user (project admin)
#[utoipa::path(delete, path = "/v3/projects/{project}/users/{id}/roles/{role}", tag = "Identity", responses((status = 204)))]
async fn revoke(
    State(service): State<Service>,
    SignedIn(asker): SignedIn,
    Path((project, user, role)): GrantPath,
) -> Reply<StatusCode> {
    service.assign_role(&asker, (&project, &user), Role::named(&role)?, false).await?;
    Ok(StatusCode::NO_CONTENT)
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct AssignmentFilter {
    #[serde(rename = "user.id")]
    user: Option<String>,
    #[serde(rename = "scope.project.id")]
    project: Option<String>,
    #[serde(rename = "role.id")]
    role: Option<String>,
}

#[derive(Serialize, ToSchema)]
struct AssignmentsReply {
    role_assignments: Vec<Assignment>,
    links: IdentityLinks,
}

#[derive(Serialize, ToSchema)]
struct Assignment {
    role: Label,
    user: Assigned,
    scope: AssignmentScope,
}

#[derive(Serialize, ToSchema)]
struct AssignmentScope {
    project: Assigned,
}

#[derive(Serialize, ToSchema)]
struct Assigned {
    id: String,
    name: String,
    domain: Label,
}

fn assignments(user: &User, membership: &Membership) -> impl Iterator<Item = Assignment> {
    let Membership { project, .. } = membership;
    membership.granted().into_iter().map(|role| Assignment {
        role: label(role),
        user: Assigned { id: user.id.to_string(), name: user.name.clone(), domain: DOMAIN },
        scope: AssignmentScope {
            project: Assigned { id: project.id.to_string(), name: project.name.clone(), domain: DOMAIN },
        },
    })
}

/// List who has which role: everywhere for an operator, in the project for its admin, otherwise the caller's
#[utoipa::path(get, path = "/v3/role_assignments", tag = "Identity", params(AssignmentFilter),
    responses((status = 200, body = AssignmentsReply)))]
async fn list_assignments(
    State(service): State<Service>,
    SignedIn(asker): SignedIn,
    Params(filter): Params<AssignmentFilter>,
) -> Reply<Json<AssignmentsReply>> {
    let users = service.users_visible_to(&asker).await?;
    let held =
        users.iter().flat_map(|user| user.memberships.iter().map(move |membership| (user, membership)));
    let visible = held.filter(|(user, membership)| asker.sees(user, membership.project.id));
    let is = |wanted: &Option<String>, id: &str| wanted.as_ref().is_none_or(|wanted| wanted == id);
    let role_assignments = visible
        .flat_map(|(user, membership)| assignments(user, membership))
        .filter(|one| {
            is(&filter.user, &one.user.id)
                && is(&filter.project, &one.scope.project.id)
                && is(&filter.role, one.role.id)
        })
        .collect();
    Ok(Json(AssignmentsReply { role_assignments, links: links(&service, "role_assignments") }))
}
