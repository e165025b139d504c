//! Reads a dump as the engine's own client would: statement by statement, knowing what is quoted. So a change to a
//! statement can never reach into a value. It works on bytes, since a dump can be in any encoding.

mod edit;
mod input;
mod reader;
mod token;

#[cfg(test)]
pub(crate) mod tests;

pub(crate) use self::edit::Edit;
pub(crate) use self::input::{Dump, Input};
pub(crate) use self::reader::{Piece, Statement};
pub(crate) use self::token::Dialect;
