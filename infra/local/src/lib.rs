//! AWS on loopback. The functions run unchanged against it, through the same SDK calls and the same
//! events that they get in a real deployment.

mod functions;
mod gateway;
pub mod iam;
pub mod routes;
mod services;
pub mod shipping;
pub mod table;
mod tls;
mod triggers;

pub use functions::Functions;
pub use gateway::Gateway;
pub use services::{Services, TABLE_FILE};
pub use tls::acceptor;
pub use triggers::{poll_queue, run_clock};
