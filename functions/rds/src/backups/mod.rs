mod files;
mod list;
mod manual;
mod policy;
mod restore;

pub(crate) use self::policy::backup_window;
pub(crate) use self::restore::{PointRequest, recovery, require_volume};
use crate::Routes;

pub(crate) fn routes() -> Routes {
    policy::routes()
        .merge(manual::routes())
        .merge(list::routes())
        .merge(files::routes())
        .merge(restore::routes())
}
