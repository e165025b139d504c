//! The database engines, behind one interface: [`Engine`] for a server's files and process, and [`AdminSession`] for
//! what is done inside it. Nothing outside an engine's module knows its files or its SQL.

mod backups;
mod branching;
mod build;
mod discovery;
mod engine;
mod errors;
mod home;
mod mariadb;
mod mysql;
mod mysql_family;
mod notes;
mod postgresql;
mod rejoining;
mod replication;
mod scratch_server;
mod session;
mod statement;
mod tasks;
mod template;
mod upgrading;

pub use self::backups::{ArchivedLogs, Backups, Bridge, CommitLog, LogFile, LogFiles, LogReader};
pub use self::branching::Branching;
pub use self::build::Build;
pub use self::discovery::{Ports, ServerProgram, check_engines, extensions, identify, open, server_programs};
pub use self::engine::{Engine, Invocation, configuration_files};
use self::errors::{connect_in_turn, locked_out, not_answering, refused};
use self::home::{AGENT, PROBE, words};
pub use self::home::{ServerHome, ServicePasswords};
pub use self::postgresql::extensions::trust::trust_safe_extensions;
pub use self::rejoining::{Rejoining, Rewound};
pub use self::replication::Replicator;
pub use self::session::{Accounts, AdminSession, Clients, Loss, Reading, Room};
pub use self::tasks::apply;
pub use self::template::{discard_other_templates, give_to};
pub use self::upgrading::{Belongings, Upgrading};
pub use notes::Notes;
