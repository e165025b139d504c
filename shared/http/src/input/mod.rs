//! Request input, in whatever form it was sent.
//!
//! Bytes are decoded to text ([`encoding`]), parsed as JSON or XML into one kind of tree ([`node`]),
//! and read into the handler's type ([`typed`]), which decides what a scalar means: `"2"` is a number
//! where a number is wanted. No error repeats a value, because that could be a password.

mod details;
mod encoding;
mod json;
mod tree;
mod typed;
mod xml;

use axum::body::Bytes;
use axum::extract::{FromRequest, FromRequestParts, Query, Request};
use axum::http::header::{CONTENT_ENCODING, CONTENT_TYPE};
use axum::http::request::Parts;
use serde::de::{DeserializeOwned, IgnoredAny};
use serde::{Deserialize, Deserializer};
use wellhouse_model::{Error, ErrorKind, Result};

use self::tree::Tree;
use crate::format::{Format, parse_media_type};
use crate::{ErrorReply, Reply, header_text};

pub const LARGEST_BODY: usize = 1 << 20;

#[derive(Clone, Copy)]
pub(crate) struct AcceptsXml(pub(crate) bool);

/// A body that the request must have.
pub struct Body<T>(pub T);

pub struct OptionalBody<T>(pub Option<T>);

/// One body, read as two types.
pub struct TwoReadings<A, B>(pub A, pub B);

/// The body's bytes as they came, for checking a signature.
pub struct RawBody(pub Bytes);

/// The query string. A parameter with no value counts as absent.
pub struct Params<T>(pub T);

impl<S: Sync> FromRequest<S> for RawBody {
    type Rejection = ErrorReply;

    async fn from_request(request: Request, _: &S) -> Reply<Self> {
        let too_large = |_| Error::new(ErrorKind::OverLimit, "The request body is larger than 1 MiB.");
        Ok(Self(axum::body::to_bytes(request.into_body(), LARGEST_BODY).await.map_err(too_large)?))
    }
}

impl<S: Sync, T: DeserializeOwned> FromRequest<S> for OptionalBody<T> {
    type Rejection = ErrorReply;

    async fn from_request(request: Request, state: &S) -> Reply<Self> {
        let [content_type, compression] = [CONTENT_TYPE, CONTENT_ENCODING]
            .map(|name| header_text(request.headers(), name.as_str()).map(str::to_owned));
        let accepts_xml = request.extensions().get().is_some_and(|AcceptsXml(accepts)| *accepts);
        let RawBody(bytes) = RawBody::from_request(request, state).await?;
        if bytes.trim_ascii().is_empty() {
            return Ok(Self(None));
        }
        if compression.is_some_and(|compression| !compression.eq_ignore_ascii_case("identity")) {
            return Err(
                Error::new(ErrorKind::WrongMediaType, "Send the body without Content-Encoding.").into()
            );
        }
        Ok(Self(read(&bytes, content_type.as_deref(), accepts_xml)?))
    }
}

impl<S: Sync, T: DeserializeOwned> FromRequest<S> for Body<T> {
    type Rejection = ErrorReply;

    async fn from_request(request: Request, state: &S) -> Reply<Self> {
        let OptionalBody(body) = OptionalBody::from_request(request, state).await?;
        Ok(Self(body.ok_or_else(|| Error::invalid("The request needs a body."))?))
    }
}

impl<S: Sync, A: DeserializeOwned + Send, B: DeserializeOwned> FromRequest<S> for TwoReadings<A, B> {
    type Rejection = ErrorReply;

    async fn from_request(request: Request, state: &S) -> Reply<Self> {
        let (parts, body) = request.into_parts();
        let RawBody(bytes) = RawBody::from_request(Request::new(body), state).await?;
        let again = || Request::from_parts(parts.clone(), bytes.clone().into());
        let Body(first) = Body::from_request(again(), state).await?;
        Ok(Self(first, Body::from_request(again(), state).await?.0))
    }
}

impl<S: Sync, T: DeserializeOwned> FromRequestParts<S> for Params<T> {
    type Rejection = ErrorReply;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Reply<Self> {
        let pairs = Query::<Vec<(String, String)>>::try_from_uri(&parts.uri);
        let Query(pairs) = pairs.map_err(|_| Error::invalid("The query string is malformed."))?;
        let given = pairs.into_iter().filter(|(_, value)| !value.is_empty());
        let fields = given.map(|(name, value)| (name, Tree::Text(value))).collect();
        Ok(Self(typed::read(Tree::Map(fields), "query parameter")?))
    }
}

pub(crate) fn read<T: DeserializeOwned>(
    bytes: &[u8],
    content_type: Option<&str>,
    accepts_xml: bool,
) -> Result<T> {
    let unsupported = || {
        let supported = if accepts_xml { "application/json or application/xml" } else { "application/json" };
        Error::new(ErrorKind::WrongMediaType, format!("The Content-Type must be {supported}."))
    };
    let media_type = content_type.filter(|text| !text.is_empty());
    let media_type = media_type.map(|text| parse_media_type(text).ok_or_else(unsupported)).transpose()?;
    let declared =
        media_type.as_ref().map(|media_type| Format::of(media_type).ok_or_else(unsupported)).transpose()?;
    let charset = media_type.as_ref().and_then(|media_type| media_type.get_param(mime::CHARSET));
    let text = encoding::decode(bytes, charset.map(|name| name.as_str()))?;
    let tree =
        match declared.unwrap_or(if text.trim_start().starts_with('<') { Format::Xml } else { Format::Json })
        {
            Format::Json => json::parse(&text)?,
            Format::Xml if accepts_xml => xml::parse(&text)?,
            Format::Xml => return Err(unsupported()),
        };
    wellhouse_service::journal::amend(|draft| details::add_to(draft, &tree));
    typed::read(tree, "field")
}

/// A number or a text, kept as it was written, for a field whose errors quote it.
#[derive(Clone, Debug, utoipa::ToSchema)]
#[schema(description = "A number or a text", value_type = Value)]
pub struct Scalar(pub String);

impl<'de> Deserialize<'de> for Scalar {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(typed::ScalarVisitor).map(Self)
    }
}

/// Whether a field was there at all, even as null: `{"restart": null}` asks for a restart.
/// It needs `#[serde(default)]`.
#[derive(Clone, Copy, Debug, Default, utoipa::ToSchema)]
#[schema(description = "Any value, even null", value_type = Value)]
pub struct Present(pub bool);

impl<'de> Deserialize<'de> for Present {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        IgnoredAny::deserialize(deserializer).map(|_| Self(true))
    }
}

/// Reads a field where null says something: null becomes `Some(None)`. The field needs `#[serde(default)]`.
pub fn even_if_null<'de, D: Deserializer<'de>, T: Deserialize<'de>>(
    value: D,
) -> Result<Option<Option<T>>, D::Error> {
    Option::deserialize(value).map(Some)
}

#[cfg(test)]
mod tests;
