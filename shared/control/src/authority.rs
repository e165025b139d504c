//! The deployment's certificate authority. It is made on first use, and its key is stored sealed.

use std::sync::Arc;
use std::time::Duration;

use aws_lc_rs::hmac;
use chrono::{Datelike, Utc};
use rcgen::ExtendedKeyUsagePurpose::{self as Purpose, ClientAuth, ServerAuth};
use rcgen::{
    BasicConstraints, CertificateParams, DnType, IsCa, Issuer, KeyPair, KeyUsagePurpose,
    PKCS_ECDSA_P256_SHA256, PublicKeyData, SerialNumber, SignatureAlgorithm,
};
use wellhouse_host_api::commands::TlsIdentity;
use wellhouse_host_api::reports::Welcome;
use wellhouse_host_api::{HostConnector, tls};
use wellhouse_model::authority::Authority;
use wellhouse_model::{Context, HostId, InstanceId, JobId, Result, Sealed, Secret};
use wellhouse_store::{Stored, keys, retry_contended};

use crate::Control;
use crate::secrets::sha256;

pub const AUTHORITY_SEAL_CONTEXT: &str = "authority";
const ISSUE: &str = "issue a certificate";

/// How long a process goes on with the authority as it last read it.
pub const AUTHORITY_KEPT_FOR: Duration = Duration::from_secs(5);

pub struct Signer {
    /// See [`Authority::trusted_pem`].
    pub trusted_pem: String,
    pub hosts: HostConnector,
    issuer: Issuer<'static, KeyPair>,
    /// Its own certificate, unless it is the first authority. See [`TlsIdentity::has_replaced_authority`].
    successor_pem: Option<String>,
    root_secret: hmac::Key,
}

impl Control {
    pub async fn signer(&self) -> Result<Arc<Signer>> {
        // By the wall clock, which goes on while Lambda has the process frozen.
        let (mut cached, now) = (self.authority.lock().await, Utc::now());
        if let Some((_, signer)) = cached.as_ref().filter(|(read, _)| now < *read + AUTHORITY_KEPT_FOR) {
            return Ok(signer.clone());
        }
        let authority = retry_contended(|| self.stored_authority()).await?;
        let signer = match cached.take() {
            Some((_, signer)) if signer.trusted_pem == authority.trusted_pem() => signer,
            _ => Arc::new(self.open_authority(&authority).await?),
        };
        Ok(cached.insert((now, signer)).1.clone())
    }

    async fn open_authority(&self, authority: &Authority) -> Result<Signer> {
        let key = self.keys.open(AUTHORITY_SEAL_CONTEXT, &authority.key_pem).await?;
        let root_secret =
            hex::decode(self.root_secret(authority).await?.expose()).or_internal("read the root secret")?;
        let key = KeyPair::from_pem(key.expose()).or_internal("read the authority's key")?;
        let (issuer, trusted_pem) =
            (Issuer::new(authority_parameters(authority.number)?, key), authority.trusted_pem());
        let own = identity(&issuer, leaf("Wellhouse control plane", vec![], ClientAuth)?)?;
        let hosts = HostConnector::new(&trusted_pem, &own)?;
        let successor_pem = (authority.number > 0).then(|| authority.certificate_pem.clone());
        Ok(Signer {
            successor_pem,
            trusted_pem,
            hosts,
            issuer,
            root_secret: hmac::Key::new(hmac::HMAC_SHA256, &root_secret),
        })
    }

    /// In hex. It is the hash of the first authority's key: HMAC hashes a key of that length itself, so secrets that
    /// were derived from the whole key stay the same, and the key need not be kept.
    pub async fn root_secret(&self, authority: &Authority) -> Result<Secret> {
        match &authority.root_secret {
            Some(sealed) => self.keys.open(AUTHORITY_SEAL_CONTEXT, sealed).await,
            None => Ok(Secret::new(sha256(
                self.keys.open(AUTHORITY_SEAL_CONTEXT, &authority.key_pem).await?.expose(),
            ))),
        }
    }

    pub async fn stored_authority(&self) -> Result<Stored<Authority>> {
        if let Some(authority) = self.store.get(keys::authority()).await? {
            return Ok(authority);
        }
        let (certificate_pem, key_pem) = self.new_authority(0).await?;
        let first = Authority {
            certificate_pem,
            key_pem,
            number: 0,
            root_secret: None,
            replacement: None,
            is_spreading: false,
        };
        let mut authority = Stored::new(first);
        self.store.save(&mut authority).await.map(|()| authority)
    }

    /// Its certificate and its key.
    pub async fn new_authority(&self, number: u32) -> Result<(String, Sealed)> {
        let key = new_key()?;
        let certificate_pem = authority_parameters(number)?.self_signed(&key).or_internal(ISSUE)?.pem();
        Ok((
            certificate_pem,
            self.keys.seal_lasting(AUTHORITY_SEAL_CONTEXT, &Secret::new(key.serialize_pem())).await?,
        ))
    }
}

impl Signer {
    pub fn welcome(&self, host: HostId, public_key: &[u8]) -> Result<Welcome> {
        let parameters = leaf(&format!("Wellhouse host {host}"), vec![tls::host_name(host)], ServerAuth)?;
        let certificate_pem =
            parameters.signed_by(&Point(public_key), &self.issuer).or_internal(ISSUE)?.pem();
        Ok(Welcome { certificate_pem, authority_pem: self.trusted_pem.clone() })
    }

    /// The secret changes with the data, so that no server follows a restored primary with what it had before.
    pub fn replication_secret(&self, primary: InstanceId, data: Option<JobId>) -> Secret {
        let subject =
            format!("replication {primary} {}", data.map(|job| job.to_string()).unwrap_or_default());
        Secret::new(hex::encode(&hmac::sign(&self.root_secret, subject.as_bytes()).as_ref()[..16]))
    }

    /// `names` are addresses and DNS names.
    pub fn server_identity(&self, instance: InstanceId, names: Vec<String>) -> Result<TlsIdentity> {
        let mut identity = identity(&self.issuer, leaf(&instance.to_string(), names, ServerAuth)?)?;
        identity.certificate_pem.extend(self.successor_pem.as_deref());
        Ok(TlsIdentity { authority_pem: Some(self.trusted_pem.clone()), ..identity })
    }
}

/// The name in these must never change: every certificate that was issued refers to it.
fn authority_parameters(number: u32) -> Result<CertificateParams> {
    let suffix = if number == 0 { String::new() } else { format!(" {}", number + 1) };
    let mut parameters = parameters(&format!("Wellhouse authority{suffix}"), vec![], 40)?;
    parameters.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
    parameters.key_usages = vec![KeyUsagePurpose::KeyCertSign, KeyUsagePurpose::CrlSign];
    Ok(parameters)
}

fn leaf(common_name: &str, names: Vec<String>, purpose: Purpose) -> Result<CertificateParams> {
    let mut parameters = parameters(common_name, names, 10)?;
    parameters.is_ca = IsCa::ExplicitNoCa;
    parameters.key_usages = vec![KeyUsagePurpose::DigitalSignature];
    parameters.extended_key_usages = vec![purpose];
    parameters.use_authority_key_identifier_extension = true;
    Ok(parameters)
}

fn parameters(common_name: &str, names: Vec<String>, years: i32) -> Result<CertificateParams> {
    let mut parameters = CertificateParams::new(names).or_internal(ISSUE)?;
    parameters.distinguished_name.push(DnType::CommonName, common_name);
    parameters.serial_number = Some(SerialNumber::from_slice(uuid::Uuid::new_v4().as_bytes()));
    let year = Utc::now().year();
    parameters.not_before = rcgen::date_time_ymd(year - 1, 1, 1);
    parameters.not_after = rcgen::date_time_ymd(year + years, 12, 31);
    Ok(parameters)
}

fn identity(issuer: &Issuer<'static, KeyPair>, parameters: CertificateParams) -> Result<TlsIdentity> {
    let key = new_key()?;
    let certificate_pem = parameters.signed_by(&key, issuer).or_internal(ISSUE)?.pem();
    Ok(TlsIdentity { certificate_pem, key_pem: Secret::new(key.serialize_pem()), authority_pem: None })
}

fn new_key() -> Result<KeyPair> {
    KeyPair::generate_for(&PKCS_ECDSA_P256_SHA256).or_internal("generate a key")
}

struct Point<'a>(&'a [u8]);

impl PublicKeyData for Point<'_> {
    fn der_bytes(&self) -> &[u8] {
        self.0
    }

    fn algorithm(&self) -> &'static SignatureAlgorithm {
        &PKCS_ECDSA_P256_SHA256
    }
}

#[test]
fn the_hash_of_a_key_gives_the_secrets_that_release_0_1_derived_from_the_key_itself() {
    let pem = new_key().unwrap().serialize_pem();
    let sign = |key: &[u8]| hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, key), b"subject").as_ref().to_vec();
    assert_eq!(sign(pem.as_bytes()), sign(&hex::decode(sha256(&pem)).unwrap()));
}
