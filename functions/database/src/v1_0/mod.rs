//! The Database API v1.0, with what today's Trove clients expect beyond its specification.

mod actions;
mod activity;
mod backups;
mod configurations;
mod credentials;
mod databases;
mod datastores;
mod evacuation;
mod events;
mod flavors;
mod fleet;
mod grants;
mod instances;
mod management;
mod metrics;
mod parameters;
mod quotas;
mod recycle_bin;
mod root;
mod unimplemented;
mod users;
mod webhooks;

use crate::Routes;

pub(crate) fn routes() -> Routes {
    instances::routes()
        .merge(actions::routes())
        .merge(recycle_bin::routes())
        .merge(root::routes())
        .merge(credentials::routes())
        .merge(databases::routes())
        .merge(users::routes())
        .merge(grants::routes())
        .merge(flavors::routes())
        .merge(datastores::routes())
        .merge(backups::routes())
        .merge(configurations::routes())
        .merge(parameters::routes())
        .merge(quotas::routes())
        .merge(activity::routes())
        .merge(events::routes())
        .merge(webhooks::routes())
        .merge(metrics::routes())
        .merge(management::routes())
        .merge(fleet::routes())
        .merge(evacuation::routes())
        .merge(unimplemented::routes())
}

/// Permanent links, outside any version.
pub(crate) fn bookmarks() -> Routes {
    instances::bookmark().merge(flavors::bookmark())
}
