//! The OpenStack Database API (Trove): v1.0, and the same resources under the conventions of v1.
//!
//! `v1_0` and `v1` hold the handlers, one module per resource. `wire` holds what both versions read
//! and write.

mod addressed;
mod links;
mod paging;
mod rules;
mod v1;
mod v1_0;
mod versions;
mod wire;

use utoipa_axum::router::OpenApiRouter;
use wellhouse_http::{Api, Dialect, XmlStyle, openstack};
use wellhouse_service::Service;

type Routes = OpenApiRouter<Service>;

const XML: XmlStyle = XmlStyle {
    namespace: "http://docs.openstack.org/database/api/v1.0",
    text_fields: &["message", "details"],
    members: &[("addresses", "address"), ("ip", "address"), ("allowed_cidrs", "cidr")],
    maps: &[("values", "value")],
    ..XmlStyle::PLAIN
};

pub fn api(service: Service) -> Api {
    // A path without a project means the token's. Describing both forms would only double the list.
    let (router, _) = routes().nest("/v1.0", v1_0::routes()).split_for_parts();
    Api::recorded(
        "database",
        router,
        service,
        Dialect { fault: openstack::fault, xml: |_| Some(&XML), ends_with_name },
    )
}

pub fn openapi() -> utoipa::openapi::OpenApi {
    wellhouse_http::openapi::complete::<openstack::OpenStackFault>(routes().into_openapi())
}

fn routes() -> Routes {
    versions::routes()
        .merge(v1_0::bookmarks())
        .nest("/v1.0/{project}", v1_0::routes())
        .nest("/v1", v1::routes())
}

fn ends_with_name(path: &[String]) -> bool {
    let within_instance =
        path.iter().map(String::as_str).skip_while(|segment| *segment != "instances").skip(2);
    matches!(
        within_instance.collect::<Vec<_>>()[..],
        ["databases" | "users", _] | ["users", _, "databases", _]
    )
}
