//! The Database API v1.0, with what today's Trove clients expect beyond its specification.

mod actions;
mod backups;
mod configurations;
mod credentials;
mod databases;
mod datastores;
mod flavors;
mod fleet;
mod grants;
mod instances;
mod management;
mod parameters;
mod quotas;
mod recycle_bin;
mod root;
mod unimplemented;
mod users;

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
        .merge(management::routes())
        .merge(fleet::routes())
        .merge(unimplemented::routes())
}

/// Permanent links, outside any version.
pub(crate) fn bookmarks() -> Routes {
    instances::bookmark().merge(flavors::bookmark())
}
