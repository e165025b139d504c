//! How a server is reached, and by whom.

use axum::Json;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::routes;
use wellhouse_http::{Body, Reply, given};
use wellhouse_model::Error;
use wellhouse_service::{PublicAddress, SpecChange};

use crate::addressed::Addressed;
use crate::words::{Started, started};
use crate::{Routes, rules};

pub(super) fn routes() -> Routes {
    let addresses = Routes::default()
        .routes(routes!(set_port))
        .routes(routes!(set_address))
        .routes(routes!(set_public_address));
    addresses.routes(routes!(set_tls)).routes(routes!(certificate)).routes(routes!(set_security_group))
}

#[derive(Deserialize, ToSchema)]
struct TlsRequest {
    /// With it, the server takes no connection without TLS.
    ssl_option: bool,
}

/// Require TLS, or stop requiring it
#[utoipa::path(put, path = "/instances/{instance}/ssl", tag = "RDS", request_body = TlsRequest, responses((status = 200, body = Started)))]
async fn set_tls(call: Addressed, Body(body): Body<TlsRequest>) -> Reply<Json<Started>> {
    Ok(started(
        call.modify(SpecChange { requires_tls: Some(body.ssl_option), ..SpecChange::default() }).await?,
    ))
}

#[derive(Serialize, ToSchema)]
struct CertificateLinks {
    cert_info_list: Vec<CertificateLink>,
}

#[derive(Serialize, ToSchema)]
struct CertificateLink {
    download_link: String,
    category: &'static str,
}

/// Show where to download the certificate that signs the server's own
#[utoipa::path(get, path = "/instances/{instance}/ssl-cert/download-link", tag = "RDS", responses((status = 200, body = CertificateLinks)))]
async fn certificate(call: Addressed) -> Json<CertificateLinks> {
    let link = CertificateLink {
        download_link: format!("{}/ca.pem", call.service.public_url),
        category: "international",
    };
    Json(CertificateLinks { cert_info_list: vec![link] })
}

#[derive(Deserialize, ToSchema)]
struct PortRequest {
    port: i64,
}

/// Change the port. The server restarts
#[utoipa::path(put, path = "/instances/{instance}/port", tag = "RDS", request_body = PortRequest, responses((status = 200, body = Started)))]
async fn set_port(call: Addressed, Body(body): Body<PortRequest>) -> Reply<Json<Started>> {
    let port = rules::port(call.instance.spec.datastore.kind(), body.port)?;
    Ok(started(call.modify(SpecChange { port: Some(port), ..SpecChange::default() }).await?))
}

#[derive(Deserialize, ToSchema)]
struct SecurityGroupRequest {
    security_group_id: String,
}

/// Change the security group
#[utoipa::path(put, path = "/instances/{instance}/security-group", tag = "RDS", request_body = SecurityGroupRequest, responses((status = 200, body = Started)))]
async fn set_security_group(call: Addressed, Body(body): Body<SecurityGroupRequest>) -> Reply<Json<Started>> {
    let group = rules::foreign_id("security_group_id", Some(body.security_group_id))?;
    Ok(started(call.modify(SpecChange { security_group: Some(group), ..SpecChange::default() }).await?))
}

#[derive(Deserialize, ToSchema)]
struct AddressRequest {
    /// From the private pool of the instance's host.
    new_ip: String,
}

/// Change the private address. The server restarts
#[utoipa::path(put, path = "/instances/{instance}/ip", tag = "RDS", request_body = AddressRequest, responses((status = 200, body = Started)))]
async fn set_address(call: Addressed, Body(body): Body<AddressRequest>) -> Reply<Json<Started>> {
    let address = rules::address("new_ip", &body.new_ip)?;
    Ok(started(call.modify(SpecChange { address: Some(address), ..SpecChange::default() }).await?))
}

#[derive(Deserialize, ToSchema)]
struct PublicAddressRequest {
    is_bind: bool,
    /// From the public pool of the instance's host. Without it, the host chooses.
    public_ip: Option<String>,
}

/// Give the instance a public address, or take it away. The server restarts
#[utoipa::path(put, path = "/instances/{instance}/public-ip", tag = "RDS", request_body = PublicAddressRequest, responses((status = 200, body = Started)))]
async fn set_public_address(call: Addressed, Body(body): Body<PublicAddressRequest>) -> Reply<Json<Started>> {
    let public = match (body.is_bind, given(body.public_ip), call.instance.spec.public_address) {
        (false, _, None) => return Err(Error::invalid("The instance has no public address.").into()),
        (false, ..) => PublicAddress::None,
        (true, None, _) => PublicAddress::Any,
        (true, Some(address), _) => PublicAddress::At(rules::address("public_ip", &address)?),
    };
    Ok(started(call.modify(SpecChange { public: Some(public), ..SpecChange::default() }).await?))
}
