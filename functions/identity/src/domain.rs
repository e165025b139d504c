//! The one domain, and how requests name things in it.

use axum::Json;
use axum::extract::Path;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;
use wellhouse_http::{Params, Reply, SignedIn};
use wellhouse_model::{Error, ErrorKind, Result};
use wellhouse_service::{Reference, Service};

pub(crate) const DOMAIN: Label = Label { id: "default", name: "Default" };
const DOMAIN_VIEW: DomainView = DomainView { label: DOMAIN, enabled: true };

pub(crate) fn routes() -> OpenApiRouter<Service> {
    OpenApiRouter::default().routes(routes!(list_domains))
}

/// Clients look a domain up before they name it in a request.
pub(crate) fn lookups() -> OpenApiRouter<Service> {
    OpenApiRouter::default().routes(routes!(find_domains)).routes(routes!(show_domain))
}

#[derive(Serialize, ToSchema)]
pub(crate) struct Label {
    pub(crate) id: &'static str,
    pub(crate) name: &'static str,
}

#[derive(Deserialize, ToSchema)]
pub(crate) struct DomainReference {
    pub(crate) id: Option<String>,
    pub(crate) name: Option<String>,
}

/// An id wins over a name, and clients send an empty text for whichever they lack.
pub(crate) fn reference(id: Option<String>, name: Option<String>) -> Option<Reference> {
    let given = |text: &String| !text.is_empty();
    id.filter(given).map(Reference::Id).or(name.filter(given).map(Reference::Name))
}

pub(crate) fn check_domain(domain: Option<DomainReference>) -> Result<()> {
    match domain.and_then(|domain| reference(domain.id, domain.name)) {
        Some(Reference::Id(other) | Reference::Name(other)) if !other.eq_ignore_ascii_case(DOMAIN.id) => Err(
            Error::new(ErrorKind::Unauthenticated, format!("There is no domain '{other}', only 'Default'.")),
        ),
        _ => Ok(()),
    }
}

#[derive(Serialize, ToSchema)]
struct DomainsReply {
    domains: Vec<DomainView>,
}

#[derive(Serialize, ToSchema)]
struct DomainView {
    #[serde(flatten)]
    label: Label,
    enabled: bool,
}

/// List the one domain
#[utoipa::path(get, path = "/v3/auth/domains", tag = "Identity", responses((status = 200, body = DomainsReply)))]
async fn list_domains(_: SignedIn) -> Json<DomainsReply> {
    Json(DomainsReply { domains: vec![DOMAIN_VIEW] })
}

/// Find the one domain by its name
#[utoipa::path(get, path = "/v3/domains", tag = "Identity", params(("name" = Option<String>, Query)),
    responses((status = 200, body = DomainsReply)))]
async fn find_domains(_: SignedIn, Params(wanted): Params<DomainReference>) -> Json<DomainsReply> {
    Json(DomainsReply { domains: Vec::from_iter(check_domain(Some(wanted)).ok().map(|()| DOMAIN_VIEW)) })
}

#[derive(Serialize, ToSchema)]
struct DomainReply {
    domain: DomainView,
}

/// Show the one domain
#[utoipa::path(get, path = "/v3/domains/{domain}", tag = "Identity", responses((status = 200, body = DomainReply)))]
async fn show_domain(_: SignedIn, Path(id): Path<String>) -> Reply<Json<DomainReply>> {
    if id != DOMAIN.id {
        return Err(Error::not_found(format!("There is no domain '{id}', only 'default'.")).into());
    }
    Ok(Json(DomainReply { domain: DOMAIN_VIEW }))
}
