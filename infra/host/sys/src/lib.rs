//! What the agent needs of Linux: files that survive a crash, processes that are found again without trusting a pid,
//! and a sandbox for every program that it runs. It knows nothing of databases.

pub mod background;
pub mod engine_directory;
pub mod fault;
pub mod files;
pub mod flush;
pub mod generation;
pub mod keyed_semaphore;
pub mod layout;
pub mod mirror;
pub mod namespaces;
pub mod network;
pub mod pause;
pub mod process;
pub mod sandbox;
pub mod tool;
pub mod turns;
