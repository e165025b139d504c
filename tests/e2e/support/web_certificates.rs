//! Stands in for the public authority that an operator has a certificate from.

use std::path::Path;
use std::sync::LazyLock;

use rcgen::{BasicConstraints, CertificateParams, DnType, IsCa, Issuer, KeyPair};

pub struct WebAuthority {
    pub authority_pem: String,
    issuer: Issuer<'static, KeyPair>,
}

pub static WEB: LazyLock<WebAuthority> = LazyLock::new(|| {
    let (mut parameters, key) = (CertificateParams::default(), KeyPair::generate().unwrap());
    parameters.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    parameters.distinguished_name.push(DnType::CommonName, "Test authority");
    WebAuthority {
        authority_pem: parameters.self_signed(&key).unwrap().pem(),
        issuer: Issuer::new(parameters, key),
    }
});

impl WebAuthority {
    /// Writes `tls.crt`, `tls.key`, and the authority's own `web.pem`.
    pub fn issue(&self, address: &str, directory: &Path) {
        let key = KeyPair::generate().unwrap();
        let certificate =
            CertificateParams::new([address.to_owned()]).unwrap().signed_by(&key, &self.issuer).unwrap();
        for (name, text) in [
            ("tls.crt", certificate.pem()),
            ("tls.key", key.serialize_pem()),
            ("web.pem", self.authority_pem.clone()),
        ] {
            std::fs::write(directory.join(name), text).unwrap();
        }
    }
}
