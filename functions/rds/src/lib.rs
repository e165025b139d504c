//! Huawei's RDS API, v3.

mod addressed;
mod backups;
mod catalog;
mod contents;
mod faults;
mod instances;
mod jobs;
mod logs;
mod metrics;
mod parameter_view;
mod parameters;
mod rules;
mod spec_code;
mod spelling;
mod templates;
mod unserved;
mod versions;
mod words;

use utoipa_axum::router::OpenApiRouter;
use wellhouse_http::{Api, Dialect};
use wellhouse_service::Service;

pub use self::faults::fault;

type Routes = OpenApiRouter<Service>;

pub fn api(service: Service) -> Api {
    // It has no XML, so an ending is always part of a name.
    let dialect = Dialect { fault: faults::fault, xml: |_| None, ends_with_name: |_| true };
    Api::recorded("rds", routes().split_for_parts().0, service, dialect)
}

pub fn openapi() -> utoipa::openapi::OpenApi {
    wellhouse_http::openapi::complete::<faults::RdsFault>(routes().into_openapi())
}

fn routes() -> Routes {
    let parts = [
        backups::routes(),
        catalog::routes(),
        instances::routes(),
        contents::routes(),
        templates::routes(),
        parameters::routes(),
        logs::routes(),
        jobs::routes(),
    ];
    let resources = parts.into_iter().fold(Routes::default(), Routes::merge);
    let newer = parameters::changes().merge(backups::recovery()).merge(logs::by_row());
    versions::routes()
        .merge(metrics::routes())
        .nest("/v3/{project}", resources)
        .nest("/v3.1/{project}", newer)
}
