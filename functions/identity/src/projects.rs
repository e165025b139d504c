use axum::Json;
use axum::extract::{Path, State};
use axum::http::HeaderMap;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;
use wellhouse_http::{Params, Reply, SignedIn, header_text};
use wellhouse_model::Error;
use wellhouse_model::identity::Project;
use wellhouse_service::Service;

use crate::domain::DOMAIN;
use crate::links::{IdentityLinks, links};

pub(crate) fn routes() -> OpenApiRouter<Service> {
    OpenApiRouter::default().routes(routes!(list)).routes(routes!(list_own)).routes(routes!(show))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Filter {
    /// A project's name. The region's name stands for the token's project, as in Huawei's IAM.
    name: Option<String>,
}

#[derive(Serialize, ToSchema)]
struct ProjectsReply {
    projects: Vec<ProjectView>,
    links: IdentityLinks,
}

#[derive(Serialize, ToSchema)]
struct ProjectReply {
    project: ProjectView,
}

#[derive(Serialize, ToSchema)]
struct ProjectView {
    id: String,
    name: String,
    description: &'static str,
    domain_id: &'static str,
    parent_id: &'static str,
    enabled: bool,
    is_domain: bool,
    links: IdentityLinks,
}

fn view(service: &Service, project: Project) -> ProjectView {
    ProjectView {
        links: links(service, format_args!("projects/{}", project.id)),
        id: project.id.to_string(),
        name: project.name,
        description: "",
        domain_id: DOMAIN.id,
        parent_id: DOMAIN.id,
        enabled: true,
        is_domain: false,
    }
}

fn reply(service: &Service, path: &str, projects: Vec<Project>) -> Json<ProjectsReply> {
    let links = links(service, path);
    Json(ProjectsReply {
        projects: projects.into_iter().map(|project| view(service, project)).collect(),
        links,
    })
}

/// List projects: all for an operator, otherwise the user's own
#[utoipa::path(get, path = "/v3/projects", tag = "Identity", params(Filter),
    responses((status = 200, body = ProjectsReply)))]
async fn list(
    State(service): State<Service>,
    SignedIn(session): SignedIn,
    Params(filter): Params<Filter>,
) -> Reply<Json<ProjectsReply>> {
    let mut projects = service.projects_visible_to(&session).await?;
    if let Some(name) = filter.name {
        projects.retain(|project| project.name == name);
        if projects.is_empty() && name == service.region {
            projects.push(session.membership.project);
        }
    }
    Ok(reply(&service, "projects", projects))
}

/// List the projects that the user can log in to
#[utoipa::path(get, path = "/v3/auth/projects", tag = "Identity", responses((status = 200, body = ProjectsReply)))]
async fn list_own(
    State(service): State<Service>,
    SignedIn(session): SignedIn,
    headers: HeaderMap,
) -> Reply<Json<ProjectsReply>> {
    let projects = match header_text(&headers, "x-auth-token").filter(|_| session.is_from_keystone) {
        Some(token) => service.keystone_projects(token).await?,
        None => session.user.memberships.into_iter().map(|membership| membership.project).collect(),
    };
    Ok(reply(&service, "auth/projects", projects))
}

/// Show a project
#[utoipa::path(get, path = "/v3/projects/{id}", tag = "Identity", responses((status = 200, body = ProjectReply)))]
async fn show(
    State(service): State<Service>,
    SignedIn(session): SignedIn,
    Path(id): Path<String>,
) -> Reply<Json<ProjectReply>> {
    let project = service.projects_visible_to(&session).await?.into_iter().find(|p| p.id.to_string() == id);
    let project = project.ok_or_else(|| Error::not_found(format!("There is no project '{id}'.")))?;
    Ok(Json(ProjectReply { project: view(&service, project) }))
}
