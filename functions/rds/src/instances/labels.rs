//! What is only recorded: an instance's name, alias, tags and maintenance window.

use std::collections::{BTreeMap, BTreeSet};

use axum::Json;
use axum::extract::State;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::routes;
use wellhouse_http::{Authenticated, Body, Reply};
use wellhouse_model::instance::Instance;
use wellhouse_model::{Error, Result, Topic};
use wellhouse_service::{InstanceUpdate, Service};

use crate::addressed::Addressed;
use crate::words::{Nothing, SUCCESSFUL, Successful};
use crate::{Routes, rules, spelling};

pub(super) fn routes() -> Routes {
    let names = Routes::default().routes(routes!(rename)).routes(routes!(set_alias));
    names
        .routes(routes!(set_maintenance_window))
        .routes(routes!(list_tags))
        .routes(routes!(change_tags))
        .routes(routes!(list_project_tags))
}

#[derive(Clone, Deserialize, Serialize, ToSchema)]
pub(super) struct Tag {
    key: String,
    #[serde(default)]
    value: String,
}

pub(super) fn tags_of(instance: &Instance) -> Vec<Tag> {
    instance.notes.tags.clone().into_iter().map(|(key, value)| Tag { key, value }).collect()
}

pub(super) fn tags_to_set(tags: Vec<Tag>) -> Result<BTreeMap<String, String>> {
    let mut set = BTreeMap::new();
    for Tag { key, value } in tags {
        // The list's filter could not name a tag with a comma, or a key with an equals sign.
        let fits = |text: &str, longest| {
            text.chars().count() <= longest && !text.contains(|c: char| c.is_control() || c == ',')
        };
        if key.is_empty() || key.contains('=') || !fits(&key, 128) || !fits(&value, 255) {
            return Err(Error::invalid(
                "A tag's 'key' needs 1 to 128 characters and no '=', and its 'value' 255 at most. Neither can have a comma.",
            ));
        }
        if set.insert(key.clone(), value).is_some() {
            return Err(Error::invalid(format!("The request has the tag '{key}' twice.")).about(Topic::Tags));
        }
    }
    Ok(set)
}

#[derive(Serialize, ToSchema)]
struct Tags {
    tags: Vec<Tag>,
}

/// List an instance's tags
#[utoipa::path(get, path = "/instances/{instance}/tags", tag = "RDS", responses((status = 200, body = Tags)))]
async fn list_tags(call: Addressed) -> Json<Tags> {
    Json(Tags { tags: tags_of(&call.instance) })
}

#[derive(Serialize, ToSchema)]
struct ProjectTags {
    tags: Vec<ProjectTag>,
}

#[derive(Serialize, ToSchema)]
struct ProjectTag {
    key: String,
    values: BTreeSet<String>,
}

/// List the tags of all of the project's instances
#[utoipa::path(get, path = "/tags", tag = "RDS", responses((status = 200, body = ProjectTags)))]
async fn list_project_tags(
    State(service): State<Service>,
    Authenticated(caller): Authenticated,
) -> Reply<Json<ProjectTags>> {
    let mut all = BTreeMap::<_, BTreeSet<_>>::new();
    for (key, value) in
        service.project_instances(&caller).await?.into_iter().flat_map(|instance| instance.notes.tags)
    {
        all.entry(key).or_default().insert(value);
    }
    Ok(Json(ProjectTags { tags: all.into_iter().map(|(key, values)| ProjectTag { key, values }).collect() }))
}

#[derive(Deserialize, ToSchema)]
struct TagAction {
    /// `create`, which also replaces values, or `delete`.
    action: String,
    tags: Vec<Tag>,
}

/// Add or remove tags
#[utoipa::path(post, path = "/instances/{instance}/tags/action", tag = "RDS", request_body = TagAction, responses((status = 200, body = Nothing)))]
async fn change_tags(call: Addressed, Body(body): Body<TagAction>) -> Reply<Json<Nothing>> {
    let tags = match body.action.as_str() {
        "create" => tags_to_set(body.tags)?.into_iter().map(|(key, value)| (key, Some(value))).collect(),
        "delete" => body.tags.into_iter().map(|tag| (tag.key, None)).collect(),
        _ => return Err(Error::invalid("The field 'action' must be create or delete.").into()),
    };
    call.update(InstanceUpdate { tags, ..InstanceUpdate::default() }).await?;
    Ok(Json(Nothing {}))
}

#[derive(Deserialize, ToSchema)]
struct NameRequest {
    name: String,
}

/// Rename an instance
#[utoipa::path(put, path = "/instances/{instance}/name", tag = "RDS", request_body = NameRequest, responses((status = 200, body = Nothing)))]
async fn rename(call: Addressed, Body(body): Body<NameRequest>) -> Reply<Json<Nothing>> {
    call.update(InstanceUpdate { name: Some(rules::instance_name(body.name)?), ..InstanceUpdate::default() })
        .await?;
    Ok(Json(Nothing {}))
}

#[derive(Deserialize, ToSchema)]
struct AliasRequest {
    #[serde(default)]
    alias: String,
}

/// Set or clear an instance's description
#[utoipa::path(put, path = "/instances/{instance}/alias", tag = "RDS", request_body = AliasRequest, responses((status = 200, body = Successful)))]
async fn set_alias(
    call: Addressed,
    Body(AliasRequest { alias }): Body<AliasRequest>,
) -> Reply<Json<Successful>> {
    if alias.chars().count() > 64 {
        return Err(Error::invalid("The field 'alias' can have 64 characters at most.").into());
    }
    wellhouse_model::text::check_description("alias", &alias)?;
    call.update(InstanceUpdate { alias: Some(alias), ..InstanceUpdate::default() }).await?;
    Ok(SUCCESSFUL)
}

#[derive(Deserialize, ToSchema)]
struct MaintenanceWindow {
    /// `HH:MM` in UTC, as is the end.
    start_time: String,
    end_time: String,
}

/// Set the maintenance window
#[utoipa::path(put, path = "/instances/{instance}/ops-window", tag = "RDS", request_body = MaintenanceWindow, responses((status = 200, body = Nothing)))]
async fn set_maintenance_window(
    call: Addressed,
    Body(body): Body<MaintenanceWindow>,
) -> Reply<Json<Nothing>> {
    let (start, end) = (
        rules::time_of_day("start_time", &body.start_time)?,
        rules::time_of_day("end_time", &body.end_time)?,
    );
    if start == end {
        return Err(Error::invalid("'start_time' and 'end_time' must be different.").into());
    }
    let spellings =
        spelling::noted([(spelling::MAINTENANCE, Some(format!("{}-{}", body.start_time, body.end_time)))]);
    call.update(InstanceUpdate {
        maintenance_window: Some((start, end)),
        spellings,
        ..InstanceUpdate::default()
    })
    .await?;
    Ok(Json(Nothing {}))
}
