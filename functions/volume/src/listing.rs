//! Filters and pages. A project's list is bounded by its quota, so it is read whole and sorted here.

use std::cmp::Reverse;

use serde::Deserialize;
use utoipa::IntoParams;
use wellhouse_http::openstack::Link;
use wellhouse_http::url_escape;
use wellhouse_model::storage::Metadata;
use wellhouse_model::{Error, Result};
use wellhouse_service::Scope;

use crate::Call;
use crate::labels::Item;
use crate::versions::Version;

/// So many, with the most metadata, still fit in one reply.
const LARGEST_PAGE: usize = 250;

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub(crate) struct Query {
    /// Also `display_name`.
    #[serde(alias = "display_name")]
    name: Option<String>,
    status: Option<String>,
    /// A JSON object. Each of its pairs must be there.
    metadata: Option<String>,
    /// For snapshots.
    pub(crate) volume_id: Option<String>,
    /// For volumes, as is `bootable`.
    pub(crate) availability_zone: Option<String>,
    pub(crate) bootable: Option<bool>,
    /// Ignored unless the caller is an admin.
    all_tenants: Option<bool>,
    pub(crate) project_id: Option<String>,
    limit: Option<u32>,
    /// Return the items after this id.
    marker: Option<String>,
}

pub(crate) fn matches<T: PartialEq>(filter: &Option<T>, value: T) -> bool {
    filter.as_ref().is_none_or(|wanted| *wanted == value)
}

impl Query {
    pub(crate) fn scope(&self) -> Scope {
        if self.all_tenants == Some(true) { Scope::AllProjects } else { Scope::Project }
    }

    /// Newest first. Returns the page, and the link to the next if there is one.
    pub(crate) fn page<T>(
        &self,
        (call, uri): (&Call, &axum::http::Uri),
        mut all: Vec<T>,
        item: fn(&T) -> Item,
        is_wanted: impl Fn(&T) -> bool,
    ) -> Result<(Vec<T>, Option<[Link; 1]>)> {
        all.sort_by_cached_key(|each| Reverse((item(each).created, item(each).id)));
        if let Some(marker) = &self.marker {
            let position = all.iter().position(|each| item(each).id == *marker);
            all.drain(
                ..=position.ok_or_else(|| Error::not_found(format!("There is no marker '{marker}'.")))?,
            );
        }
        let pairs = self.metadata_pairs()?;
        all.retain(|each| {
            let item = item(each);
            is_wanted(each)
                && self.name.as_ref().is_none_or(|name| item.labels.name.as_ref() == Some(name))
                && self.status.as_ref().is_none_or(|status| status.eq_ignore_ascii_case(item.status()))
                && pairs.iter().all(|(key, value)| item.labels.metadata.get(key) == Some(value))
        });
        let limit = self
            .limit
            .filter(|limit| *limit > 0)
            .map_or(LARGEST_PAGE, |limit| LARGEST_PAGE.min(limit as usize));
        // The v1 client follows every link, whatever limit it was given.
        let has_all_it_asked_for =
            matches!(call.version, Version::V1) && self.limit == u32::try_from(limit).ok();
        let has_more = all.len() > limit && !has_all_it_asked_for;
        all.truncate(limit);
        let next = all.last().filter(|_| has_more).map(|last| [next_link(call, uri, &item(last).id)]);
        Ok((all, next))
    }

    /// Python clients send the dictionary as Python prints it.
    fn metadata_pairs(&self) -> Result<Metadata> {
        let Some(text) = &self.metadata else { return Ok(Metadata::new()) };
        let pairs = serde_json::from_str(text).or_else(|_| serde_json::from_str(&text.replace('\'', "\"")));
        pairs.map_err(|_| Error::invalid("The query parameter 'metadata' must be a JSON object of texts."))
    }
}

fn next_link(call: &Call, uri: &axum::http::Uri, marker: &str) -> Link {
    let kept = uri
        .query()
        .unwrap_or_default()
        .split('&')
        .filter(|pair| !pair.is_empty() && !pair.starts_with("marker="));
    let query: String = kept.map(|pair| format!("{pair}&")).collect();
    Link {
        rel: "next",
        href: call.url(&format!(
            "{}?{query}marker={}",
            uri.path().trim_start_matches('/'),
            url_escape(marker)
        )),
    }
}
