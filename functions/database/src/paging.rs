use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use wellhouse_http::openstack::Link;
use wellhouse_http::url_escape;
use wellhouse_model::page::{Page, Position, Window};
use wellhouse_model::{Error, Result};
use wellhouse_service::Service;

/// Longer than any user's label, and short enough for a key in the table.
const LONGEST_MARKER: usize = 512;
const LARGEST_PAGE: usize = 500;

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub(crate) struct Paging {
    /// The most items to return, up to 500.
    limit: Option<i64>,
    /// Return the items after this id or name.
    marker: Option<String>,
    /// Return the items before this id or name.
    before: Option<String>,
    /// With it, a page has 500 items unless `limit` says otherwise. The `openstack` command always sends it, and reads
    /// only one page.
    include_clustered: Option<String>,
}

impl Paging {
    /// For a list that the specification does not have, and in whose first page clients look for names.
    pub(crate) fn large_by_default(self) -> Self {
        Self { include_clustered: Some(String::new()), ..self }
    }

    pub(crate) fn window(self, service: &Service) -> Result<Window> {
        let usual =
            if self.include_clustered.is_some() { LARGEST_PAGE } else { service.settings.page_size.into() };
        let limit = match self.limit.map(usize::try_from) {
            None | Some(Ok(0)) => usual,
            Some(Ok(limit)) => limit.min(LARGEST_PAGE),
            Some(Err(_)) => return Err(Error::invalid("The query parameter 'limit' cannot be negative.")),
        };
        if self.marker.iter().chain(&self.before).any(|marker| marker.len() > LONGEST_MARKER) {
            return Err(Error::invalid(format!("A marker can have {LONGEST_MARKER} bytes at most.")));
        }
        let position = match (self.marker, self.before) {
            (None, None) => Position::Start,
            (Some(marker), None) => Position::After(marker),
            (None, Some(marker)) => Position::Before(marker),
            (Some(_), Some(_)) => return Err(Error::invalid("Give 'marker' or 'before', not both.")),
        };
        Ok(Window { position, limit })
    }
}

#[derive(Serialize, ToSchema)]
pub(crate) struct PageLinks {
    #[serde(rename = "self")]
    own: String,
    next: Option<String>,
    previous: Option<String>,
}

impl PageLinks {
    /// `url` is the list's own, and may have a query. `id` gives an item's marker.
    pub(crate) fn new<T>(url: &str, window: &Window, page: &Page<T>, id: impl Fn(&T) -> String) -> Self {
        let separator = if url.contains('?') { '&' } else { '?' };
        let link = |side, marker: &str| {
            format!("{url}{separator}{side}={}&limit={}", url_escape(marker), window.limit)
        };
        let own = match &window.position {
            Position::Start => format!("{url}{separator}limit={}", window.limit),
            Position::After(marker) => link("marker", marker),
            Position::Before(marker) => link("before", marker),
        };
        Self {
            own,
            next: page.items.last().filter(|_| page.has_next).map(|last| link("marker", &id(last))),
            previous: page
                .items
                .first()
                .filter(|_| page.has_previous)
                .map(|first| link("before", &id(first))),
        }
    }

    /// What v1.0 shows. It goes in `links` and again in `<collection>_links`: clients read one or the other.
    pub(crate) fn next_only(self) -> Option<[Link; 1]> {
        self.next.map(|href| [Link { rel: "next", href }])
    }
}
