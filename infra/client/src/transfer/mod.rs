//! `wellhouse db import` and `export`. The engine's own programs read and write the data. What passes between them is
//! changed only where the target could not run it.

mod changes;
mod client;
mod export;
mod import;
mod mysql;
mod postgresql;
mod target;

pub(crate) use self::export::Export;
pub(crate) use self::import::Import;
