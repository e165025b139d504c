//! What every API function shares: the Lambda edge, authentication, input in all its forms, JSON and
//! XML output, faults, limits and request ids.
//!
//! A handler takes typed input and returns JSON or an error. It never sees XML: [`Api`] maps the
//! body on the way in and the reply on the way out.

mod api;
mod auth;
pub mod backups;
mod event_kind;
mod format;
mod http_api;
mod input;
pub mod openapi;
pub mod openstack;
mod parameters;
mod recording;
mod replication;
mod sent;
mod signature;
mod xml;

pub use api::{Api, Dialect, ErrorReply, PathSuffix, Reply, usual_status};
pub use auth::{AboutInstance, Authenticated, Idempotency, Scraper, SignedIn, SourceAddress, header_text};
pub use input::{
    Body, LARGEST_BODY, OptionalBody, Params, Present, RawBody, Scalar, TwoReadings, even_if_null,
};
pub use parameters::ParameterValues;
pub use replication::FailoverView;
pub use sent::BasePath;
pub use xml::XmlStyle;

/// Escapes text for one segment of a path, or one value of a query.
pub fn url_escape(text: &str) -> String {
    const KEPT: &percent_encoding::AsciiSet =
        &percent_encoding::NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.').remove(b'~');
    percent_encoding::utf8_percent_encode(text, KEPT).to_string()
}

/// Clients send an empty text for a field that they leave unset.
pub fn given(text: Option<String>) -> Option<String> {
    text.filter(|text| !text.is_empty())
}

/// Whether a field holds nothing, however a client spells that.
pub fn is_blank(value: &serde_json::Value) -> bool {
    use serde_json::Value;
    match value {
        Value::Null => true,
        Value::String(text) => text.is_empty(),
        Value::Array(members) => members.is_empty(),
        Value::Object(fields) => fields.values().all(is_blank),
        Value::Bool(_) | Value::Number(_) => false,
    }
}
