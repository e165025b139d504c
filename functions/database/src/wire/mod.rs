//! The bodies that v1.0 and v1 share.

pub(crate) mod contents;
pub(crate) mod instance_request;
mod instance_state;
pub(crate) mod instance_view;
mod origin;
