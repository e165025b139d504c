mod export;
mod load;
mod roles;
mod rules;
mod source;
mod swap;

pub(super) use self::export::Export;
pub(super) use self::load::Load;
pub(super) use self::source::Source;
