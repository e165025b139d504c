use std::cmp::Reverse;

use axum::Json;
use axum::extract::State;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;
use wellhouse_http::{Authenticated, Params, Reply};
use wellhouse_model::identity::Caller;
use wellhouse_model::instance::Instance;
use wellhouse_model::{Error, ErrorKind, InstanceId, Result};
use wellhouse_service::Service;

use super::view::{RdsInstance, view};
use crate::{Routes, rules, words};

pub(super) fn routes() -> Routes {
    Routes::default().routes(routes!(list))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Filter {
    /// After a `*`, any part of it. Likewise the name.
    id: Option<String>,
    name: Option<String>,
    /// `Single`, `Ha`, `Replica` or `Enterprise`.
    #[serde(rename = "type")]
    kind: Option<String>,
    /// `MySQL`, `PostgreSQL`, `MariaDB` or `SQLServer`.
    datastore_type: Option<String>,
    vpc_id: Option<String>,
    subnet_id: Option<String>,
    /// `key` or `key=value`, with commas between. An instance must have each.
    tags: Option<String>,
    /// An enterprise project's id, or `all_granted_eps`.
    eps_id: Option<String>,
    /// No instance has one.
    group_type: Option<String>,
    offset: Option<u32>,
    limit: Option<u32>,
}

#[derive(Serialize, ToSchema)]
struct RdsInstances {
    instances: Vec<RdsInstance<u16>>,
    total_count: usize,
}

impl Filter {
    fn check(&self) -> Result<()> {
        let one_of = |name, given: &Option<String>, words: &[&str]| match given {
            Some(given) if !words.iter().any(|word| word.eq_ignore_ascii_case(given)) => Err(Error::invalid(
                format!("The query parameter '{name}' must be one of {}.", words.join(", ")),
            )),
            _ => Ok(()),
        };
        if [&self.id, &self.name].iter().any(|pattern| pattern.as_deref() == Some("*")) {
            return Err(Error::invalid("The query parameters 'id' and 'name' need something after '*'."));
        }
        one_of("type", &self.kind, &["Single", "Ha", "Replica", "Enterprise"])?;
        one_of("datastore_type", &self.datastore_type, &["MySQL", "PostgreSQL", "MariaDB", "SQLServer"])
    }

    /// This is how clients show one instance, so that does not read the others.
    async fn candidates(&self, service: &Service, caller: &Caller) -> Result<Vec<Instance>> {
        let Some(id) = self.id.as_ref().filter(|id| id.parse::<InstanceId>().is_ok()) else {
            return service.project_instances(caller).await;
        };
        match service.instance(caller, id).await {
            Err(error) if error.kind == ErrorKind::NotFound => Ok(Vec::new()),
            found => Ok(vec![found?]),
        }
    }

    fn admits(&self, instance: &Instance) -> bool {
        let like = |pattern: &Option<String>, text: &str| {
            pattern.as_ref().is_none_or(|pattern| {
                pattern.strip_prefix('*').map_or(pattern == text, |part| text.contains(part))
            })
        };
        let is = |wanted: &Option<String>, word: &str| {
            wanted.as_ref().is_none_or(|wanted| wanted.eq_ignore_ascii_case(word))
        };
        let has_tag = |tag: &str| match tag.split_once('=') {
            Some((key, value)) => instance.notes.tags.get(key).is_some_and(|held| held == value),
            None => instance.notes.tags.contains_key(tag),
        };
        like(&self.id, &instance.id.to_string())
            && like(&self.name, instance.name.as_str())
            && is(&self.kind, words::kind(instance.kind()))
            && is(&self.datastore_type, instance.spec.datastore.kind().title())
            && (self.vpc_id.is_none() || self.vpc_id == instance.notes.vpc_id)
            && (self.subnet_id.is_none() || self.subnet_id == instance.notes.subnet_id)
            && self.eps_id.as_deref().is_none_or(|id| {
                ["all_granted_eps", instance.notes.enterprise_project_id.as_deref().unwrap_or("0")]
                    .contains(&id)
            })
            && self.group_type.is_none()
            && self.tags.iter().flat_map(|tags| tags.split(',')).all(has_tag)
    }
}

/// List instances, the newest first
#[utoipa::path(get, path = "/instances", tag = "RDS", params(Filter), responses((status = 200, body = RdsInstances)))]
async fn list(
    State(service): State<Service>,
    Authenticated(caller): Authenticated,
    Params(filter): Params<Filter>,
) -> Reply<Json<RdsInstances>> {
    filter.check()?;
    let limit = rules::within("limit", filter.limit.unwrap_or(100), 1..=100)?;
    let mut found = filter.candidates(&service, &caller).await?;
    found.retain(|instance| filter.admits(instance));
    found.sort_by_key(|instance| Reverse((instance.created, instance.id)));
    let page = found.iter().skip(filter.offset.unwrap_or(0) as usize).take(limit as usize);
    let instances = page.map(|instance| view(instance, &service.region, instance.spec.port)).collect();
    Ok(Json(RdsInstances { instances, total_count: found.len() }))
}
