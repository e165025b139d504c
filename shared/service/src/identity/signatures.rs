//! Requests that are signed with an access key, in place of carrying a token.

use aws_lc_rs::hmac;
use chrono::{TimeDelta, Utc};
use wellhouse_model::identity::LoginMethod;
use wellhouse_model::{Error, ErrorKind, Result, Time};
use wellhouse_store::keys::{self, Namespace};

use super::session::{Session, passing_token};
use crate::Service;

const CLOCK_SKEW: TimeDelta = TimeDelta::minutes(15);

#[derive(Clone)]
pub struct Signature {
    pub access_key: String,
    pub time: Time,
    /// What was signed, which holds the time.
    pub text: String,
    pub hmac: Vec<u8>,
    /// In the older form, the key is derived from the secret through each of these.
    pub scope: Option<Vec<String>>,
}

impl Signature {
    fn key(&self, secret: &str) -> hmac::Key {
        let key = |bytes: &[u8]| hmac::Key::new(hmac::HMAC_SHA256, bytes);
        let Some(scope) = &self.scope else { return key(secret.as_bytes()) };
        let first = key(format!("SDK{secret}").as_bytes());
        scope.iter().fold(first, |earlier, part| key(hmac::sign(&earlier, part.as_bytes()).as_ref()))
    }
}

impl Service {
    /// The session lasts for this one request.
    pub async fn signed_session(&self, signature: &Signature) -> Result<Session> {
        let refusal = |message| Error::new(ErrorKind::Unauthenticated, message);
        let now = Utc::now();
        if (now - signature.time).abs() > CLOCK_SKEW {
            return Err(refusal("X-Sdk-Date is more than 15 minutes from the service's clock."));
        }
        let wrong = || refusal("The access key or the signature is wrong.");
        let owner = self.owner_of(Namespace::AccessKey, &signature.access_key).await?.ok_or_else(wrong)?;
        let user = self
            .store
            .get(keys::user(owner))
            .await?
            .filter(|user| user.enabled)
            .ok_or_else(wrong)?
            .into_inner();
        let key = user.access_keys.get(&signature.access_key).ok_or_else(wrong)?;
        let secret = self.control.keys.open(&signature.access_key, &key.secret).await?;
        // This compares in constant time.
        hmac::verify(&signature.key(secret.expose()), signature.text.as_bytes(), &signature.hmac)
            .map_err(|_| wrong())?;
        let token = passing_token(&user, key.project, LoginMethod::ApiKey);
        Session::new(user, token).ok_or_else(wrong)
    }
}
