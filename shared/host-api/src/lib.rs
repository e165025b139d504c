//! The protocol between the control plane and a host's agent.
//!
//! Commands go to the agent over mutual TLS ([`commands`]); the agent joins and reports through the
//! public gateway, signing with its own key ([`reports`]). Every command may be sent twice. Agents
//! and functions are upgraded at different times, so messages gain fields only with defaults.

pub mod archive;
mod client;
pub mod commands;
pub mod inventory;
pub mod replication;
pub mod reports;
pub mod storage;
pub mod tls;

pub use client::{HostClient, HostConnector, NodeClient, http_client, read_reply};
