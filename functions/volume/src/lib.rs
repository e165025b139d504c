//! The OpenStack Block Storage API (Cinder): v1, and v3.0 as another view of the same handlers.

mod actions;
mod labels;
mod limits;
mod listing;
mod metadata;
mod snapshots;
mod types;
mod versions;
mod volumes;

use axum::Extension;
use axum::extract::{FromRequestParts, RawPathParams};
use axum::http::request::Parts;
use utoipa_axum::router::OpenApiRouter;
use wellhouse_http::openstack;
use wellhouse_http::{Api, Authenticated, Dialect, ErrorReply, Reply, XmlStyle};
use wellhouse_model::identity::Caller;
use wellhouse_service::Service;

use crate::versions::Version;

type Routes = OpenApiRouter<Service>;

const XML: XmlStyle = XmlStyle {
    namespace: "http://docs.openstack.org/api/openstack-volume/1.0/content",
    text_fields: &["message", "details"],
    members: &[("availabilityZoneInfo", "availabilityZone")],
    maps: &[("metadata", "meta"), ("extra_specs", "extra_spec")],
    prefixes: &[
        ("xmlns:os-vol-host-attr", "http://docs.openstack.org/volume/ext/volume_host_attribute/api/v1"),
        ("xmlns:os-vol-tenant-attr", "http://docs.openstack.org/volume/ext/volume_tenant_attribute/api/v1"),
        (
            "xmlns:os-extended-snapshot-attributes",
            "http://docs.openstack.org/volume/ext/extended_snapshot_attributes/api/v1",
        ),
    ],
    ..XmlStyle::PLAIN
};

/// Parts of Cinder that answer 501, so that a client does not take them for a missing resource.
const MISSING: [(&str, &str); 6] = [
    ("/attachments", "attachments as resources"),
    ("/backups", "volume backups"),
    ("/consistencygroups", "groups"),
    ("/groups", "groups"),
    ("/os-volume-transfer", "transfers"),
    ("/qos-specs", "QoS"),
];

pub fn api(service: Service) -> Api {
    // A path without a project means the token's. Describing both forms would only double the list.
    let routes = routes().nest("/v1", resources(Version::V1)).nest("/volume/v3", resources(Version::V3));
    let dialect = Dialect { fault: openstack::fault, xml: |_| Some(&XML), ends_with_name };
    Api::recorded("volume", routes.split_for_parts().0, service, dialect)
}

pub fn openapi() -> utoipa::openapi::OpenApi {
    wellhouse_http::openapi::complete::<openstack::OpenStackFault>(routes().into_openapi())
}

fn routes() -> Routes {
    versions::routes()
        .nest("/v1/{project}", resources(Version::V1))
        .nest("/volume/v3/{project}", resources(Version::V3))
}

fn resources(version: Version) -> Routes {
    let routes = volumes::routes().merge(actions::routes()).merge(snapshots::routes()).merge(types::routes());
    let routes = routes.merge(metadata::routes()).merge(limits::routes());
    routes.merge(openstack::missing_routes(&MISSING)).layer(Extension(version))
}

fn ends_with_name(path: &[String]) -> bool {
    matches!(path, [.., list, _] if list == "metadata" || list == "extra_specs")
}

/// An authenticated request, and what its path says.
struct Call {
    service: Service,
    caller: Caller,
    version: Version,
    /// The path's `{id}` and `{key}`. Each is empty where the route has none.
    id: String,
    key: String,
}

impl FromRequestParts<Service> for Call {
    type Rejection = ErrorReply;

    async fn from_request_parts(parts: &mut Parts, service: &Service) -> Reply<Self> {
        let Authenticated(caller) = Authenticated::from_request_parts(parts, service).await?;
        let parameters = RawPathParams::from_request_parts(parts, service).await;
        let [id, key] = ["id", "key"].map(|wanted| {
            let found = parameters.iter().flatten().find(|(name, _)| *name == wanted);
            found.map(|(_, value)| value.to_owned()).unwrap_or_default()
        });
        let version = parts.extensions.get().copied().unwrap_or(Version::V1);
        Ok(Self { service: service.clone(), caller, version, id, key })
    }
}
