mod actions;
mod create;
mod growth;
mod labels;
mod list;
mod major_versions;
mod minor_versions;
mod nodes;
mod recycle_bin;
mod security;
mod standby;
mod switches;
mod view;

pub(crate) use self::create::RdsDatastoreChoice;
use crate::Routes;

pub(crate) fn routes() -> Routes {
    create::routes()
        .merge(list::routes())
        .merge(actions::routes())
        .merge(growth::routes())
        .merge(security::routes())
        .merge(standby::routes())
        .merge(switches::routes())
        .merge(major_versions::routes())
        .merge(minor_versions::routes())
        .merge(labels::routes())
        .merge(recycle_bin::routes())
}
