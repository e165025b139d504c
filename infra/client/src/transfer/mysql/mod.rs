mod journal;
mod load;
mod rules;
mod source;
mod sql;

pub(super) use self::load::Load;
pub(super) use self::rules::make_portable;
pub(super) use self::source::{Source, export_command};
