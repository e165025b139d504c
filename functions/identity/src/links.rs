use serde::Serialize;
use utoipa::ToSchema;
use wellhouse_service::Service;

#[derive(Serialize, ToSchema)]
pub(crate) struct IdentityLinks {
    #[serde(rename = "self")]
    own: String,
}

/// `path` is below `/identity/v3`.
pub(crate) fn links(service: &Service, path: impl std::fmt::Display) -> IdentityLinks {
    IdentityLinks { own: format!("{}/identity/v3/{path}", service.public_url) }
}
