//! Reads Huawei's SDK-HMAC-SHA256, and rebuilds the text that it signs. Open Telekom's SDK has an older form, whose
//! `Credential` is an access key and a scope: a date, a region, a service and `sdk_request`.

use aws_lc_rs::digest::{SHA256, digest};
use axum::http::{HeaderMap, Method};
use chrono::NaiveDateTime;
use percent_encoding::percent_decode_str;
use wellhouse_model::{Error, ErrorKind, Result};
use wellhouse_service::Signature;

use crate::{header_text, url_escape};

const MOST_HEADERS: usize = 64;
const ALGORITHM: &str = "SDK-HMAC-SHA256";

/// The parts of a request as it was sent, before a stage or an ending was taken off its path.
pub(crate) struct SignedParts<'a> {
    pub(crate) method: &'a Method,
    pub(crate) segments: &'a [String],
    pub(crate) query: &'a str,
    pub(crate) headers: &'a HeaderMap,
    pub(crate) body: &'a [u8],
}

/// `None` if the request is not signed.
pub(crate) fn read(sent: &SignedParts) -> Option<Result<Signature>> {
    let fields = header_text(sent.headers, "authorization")?.strip_prefix(ALGORITHM)?;
    let advice = "A signed request needs X-Sdk-Date, and Access or Credential, SignedHeaders and Signature in Authorization.";
    Some(rebuild(sent, fields).ok_or_else(|| Error::new(ErrorKind::Unauthenticated, advice)))
}

fn rebuild(sent: &SignedParts, fields: &str) -> Option<Signature> {
    let field =
        |name: &str| fields.split(',').find_map(|field| field.trim().strip_prefix(name)?.strip_prefix('='));
    let date = header_text(sent.headers, "x-sdk-date")?;
    // Each name copies a header's value, and nobody has been authenticated yet.
    let names = field("SignedHeaders").filter(|names| names.split(';').count() <= MOST_HEADERS)?;
    let header = |name: &str| {
        Some(format!("{name}:{}\n", String::from_utf8_lossy(sent.headers.get(name)?.as_bytes()).trim()))
    };
    let headers: String = names.split(';').map(header).collect::<Option<_>>()?;

    let path: String = sent.segments.iter().map(|segment| format!("{}/", url_escape(segment))).collect();
    let decode = |text: &str| percent_decode_str(&text.replace('+', " ")).decode_utf8_lossy().into_owned();
    let pairs = sent
        .query
        .split('&')
        .filter(|pair| !pair.is_empty())
        .map(|pair| pair.split_once('=').unwrap_or((pair, "")));
    let mut pairs: Vec<_> = pairs.map(|(name, value)| (decode(name), decode(value))).collect();
    pairs.sort();
    let query = Vec::from_iter(
        pairs.iter().map(|(name, value)| format!("{}={}", url_escape(name), url_escape(value))),
    )
    .join("&");

    // Only the signer can leave the body out, by signing the header that says so.
    let is_unsigned = headers.lines().any(|line| line == "x-sdk-content-sha256:UNSIGNED-PAYLOAD");
    let body = if is_unsigned { "UNSIGNED-PAYLOAD".into() } else { sha256(sent.body) };
    let request = format!("{}\n/{path}\n{query}\n{headers}\n{names}\n{body}", sent.method);
    let (access_key, scope) = match field("Credential") {
        Some(credential) => credential.split_once('/').map(|(key, scope)| (key, Some(scope)))?,
        None => (field("Access")?, None),
    };
    let parts = scope.map(|scope| Vec::from_iter(scope.splitn(5, '/').map(str::to_owned)));
    if parts.as_ref().is_some_and(
        |parts| !matches!(&parts[..], [day, _, _, end] if date.get(..8) == Some(day) && end == "sdk_request"),
    ) {
        return None;
    }
    let scope = scope.map(|scope| format!("{scope}\n")).unwrap_or_default();
    Some(Signature {
        access_key: access_key.to_owned(),
        scope: parts,
        time: NaiveDateTime::parse_from_str(date, "%Y%m%dT%H%M%SZ").ok()?.and_utc(),
        text: format!("{ALGORITHM}\n{date}\n{scope}{}", sha256(request.as_bytes())),
        hmac: hex::decode(field("Signature")?).ok()?,
    })
}

fn sha256(bytes: &[u8]) -> String {
    hex::encode(digest(&SHA256, bytes))
}
