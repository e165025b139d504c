//! Mutual TLS between functions and agents, under the deployment's authority alone.
//!
//! Only the control plane's certificates allow client authentication, so neither a host nor a
//! database server can give commands. A host's certificate carries a name made from its id, so one
//! host cannot answer for another. Agents call each other with no certificate, and then reach only the routes
//! that need a replication secret.

use std::sync::Arc;

use rustls::client::WantsClientCert;
use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::server::WebPkiClientVerifier;
use rustls::{ClientConfig, ConfigBuilder, RootCertStore, ServerConfig};
use wellhouse_model::{Context, HostId, Result};

use crate::commands::TlsIdentity;

pub fn host_name(host: HostId) -> String {
    format!("{host}.host.wellhouse.internal")
}

pub fn agent_config(authority_pem: &str, identity: &TlsIdentity) -> Result<ServerConfig> {
    let (chain, key) = parse(identity)?;
    let verifier = WebPkiClientVerifier::builder_with_provider(roots(authority_pem)?, provider())
        .allow_unauthenticated()
        .build();
    ServerConfig::builder_with_provider(provider())
        .with_safe_default_protocol_versions()
        .or_internal("set up TLS")?
        .with_client_cert_verifier(verifier.or_internal("set up TLS")?)
        .with_single_cert(chain, key)
        .or_internal("use the host's certificate")
}

pub(crate) fn control_config(authority_pem: &str, identity: &TlsIdentity) -> Result<ClientConfig> {
    let (chain, key) = parse(identity)?;
    caller(authority_pem)?
        .with_client_auth_cert(chain, key)
        .or_internal("use the control plane's certificate")
}

pub fn peer_config(authority_pem: &str) -> Result<ClientConfig> {
    Ok(caller(authority_pem)?.with_no_client_auth())
}

fn caller(authority_pem: &str) -> Result<ConfigBuilder<ClientConfig, WantsClientCert>> {
    let builder = ClientConfig::builder_with_provider(provider()).with_safe_default_protocol_versions();
    Ok(builder.or_internal("set up TLS")?.with_root_certificates(roots(authority_pem)?))
}

fn provider() -> Arc<CryptoProvider> {
    Arc::new(rustls::crypto::aws_lc_rs::default_provider())
}

fn roots(authority_pem: &str) -> Result<Arc<RootCertStore>> {
    let mut roots = RootCertStore::empty();
    for authority in CertificateDer::pem_slice_iter(authority_pem.as_bytes()) {
        roots
            .add(authority.or_internal("read a certificate")?)
            .or_internal("trust the deployment's authority")?;
    }
    Ok(Arc::new(roots))
}

fn certificate(pem: &str) -> Result<CertificateDer<'static>> {
    CertificateDer::from_pem_slice(pem.as_bytes()).or_internal("read a certificate")
}

fn parse(identity: &TlsIdentity) -> Result<(Vec<CertificateDer<'static>>, PrivateKeyDer<'static>)> {
    let key = PrivateKeyDer::from_pem_slice(identity.key_pem.expose().as_bytes());
    Ok((vec![certificate(&identity.certificate_pem)?], key.or_internal("read a private key")?))
}
