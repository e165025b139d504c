use anyhow::{anyhow, ensure};
use aws_lc_rs::aead::{AES_256_GCM, Aad, LessSafeKey, NONCE_LEN, Nonce, UnboundKey};
use aws_lc_rs::hmac;

/// The key in the operator's key file. It seals the keyring on the disk, and all of the table's copy in the bucket.
#[derive(Clone)]
pub struct MasterKey(hmac::Key);

impl MasterKey {
    const SHORTEST: usize = 32;

    /// Space around the key does not count, since editors add some.
    pub fn new(file: &[u8]) -> anyhow::Result<Self> {
        let bytes = file.trim_ascii();
        ensure!(bytes.len() >= Self::SHORTEST, "A key file needs {} random bytes or more.", Self::SHORTEST);
        Ok(Self(hmac::Key::new(hmac::HMAC_SHA256, bytes)))
    }

    pub(crate) fn seal(&self, name: &str, mut bytes: Vec<u8>) -> anyhow::Result<Vec<u8>> {
        let mut nonce = [0; NONCE_LEN];
        aws_lc_rs::rand::fill(&mut nonce)?;
        self.for_name(name)?.seal_in_place_append_tag(
            Nonce::assume_unique_for_key(nonce),
            Aad::empty(),
            &mut bytes,
        )?;
        Ok([&nonce[..], &bytes].concat())
    }

    pub(crate) fn open(&self, name: &str, sealed: &[u8]) -> anyhow::Result<Vec<u8>> {
        let (nonce, rest) = sealed.split_first_chunk().ok_or_else(|| anyhow!("it is cut short"))?;
        let (key, mut bytes) = (self.for_name(name)?, rest.to_vec());
        let plain = key.open_in_place(Nonce::assume_unique_for_key(*nonce), Aad::empty(), &mut bytes);
        Ok(plain.map_err(|_| anyhow!("its seal is wrong"))?.to_vec())
    }

    /// With a key for each name, nothing opens under another name than its own.
    fn for_name(&self, name: &str) -> anyhow::Result<LessSafeKey> {
        Ok(LessSafeKey::new(UnboundKey::new(&AES_256_GCM, hmac::sign(&self.0, name.as_bytes()).as_ref())?))
    }
}
