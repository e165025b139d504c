//! `wellhouse db`, `volume`, `events` and `webhook`. They use only the public APIs and the engines' own client programs, so they
//! work alike against a laptop and AWS.

mod account;
mod api;
mod child;
mod contents;
mod db;
mod dump;
mod endpoint;
mod engine;
mod events;
mod instance;
mod login;
mod moment;
mod programs;
mod session;
pub mod table;
mod terminal;
mod transfer;
mod volume;
mod webhook;

use std::path::PathBuf;

pub use self::account::Account;
pub use self::api::{Api, Request, Service};
pub use self::db::DbCommand;
pub use self::events::EventsCommand;
pub use self::instance::Instance;
pub use self::terminal::{Wait, printable, say};
pub use self::volume::VolumeCommand;
pub use self::webhook::WebhookCommand;

/// What a command needs to know of the machine that it runs on.
pub struct Surroundings {
    /// That of a local stack, which need not exist.
    pub data_dir: Option<PathBuf>,
    /// Where to look for the engines' client programs, besides the `PATH`.
    pub program_directories: Vec<PathBuf>,
}
