//! The only place where text enters SQL. Passwords enter as verifiers, so that no log or process list can
//! show one.

use aws_lc_rs::{digest, hmac, pbkdf2};
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
pub(super) use postgres_protocol::escape::{escape_identifier as identifier, escape_literal as literal};

pub(super) fn verifier(password: &str) -> String {
    literal(&postgres_protocol::password::scram_sha_256(password.as_bytes()))
}

/// As in RFC 5802, for a password in ASCII. `None` if `stored` is no such verifier.
pub(super) fn is_verifier_of(stored: &str, password: &str) -> Option<bool> {
    // A tenant can store any number, and the agent would compute for hours.
    const MOST_ROUNDS: u32 = 1_000_000;
    let parts = Vec::from_iter(stored.strip_prefix("SCRAM-SHA-256$")?.split([':', '$']));
    let [rounds, salt, stored_key, _] = parts[..] else { return None };
    let (rounds, mut salted) = (rounds.parse::<u32>().ok().filter(|rounds| *rounds <= MOST_ROUNDS)?, [0; 32]);
    let salt = BASE64_STANDARD.decode(salt).ok()?;
    pbkdf2::derive(
        pbkdf2::PBKDF2_HMAC_SHA256,
        rounds.try_into().ok()?,
        &salt,
        password.as_bytes(),
        &mut salted,
    );
    let client_key = hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, &salted), b"Client Key");
    Some(BASE64_STANDARD.encode(digest::digest(&digest::SHA256, client_key.as_ref())) == stored_key)
}

/// The end of the WAL that a server of either role has.
pub(super) const POSITION: &str =
    "(CASE WHEN pg_is_in_recovery() THEN pg_last_wal_replay_lsn() ELSE pg_current_wal_flush_lsn() END)";

/// A spare's database. To copy the template takes longer than all else in a claim, and a rename takes no time.
pub(super) const BLANK: &str = "wellhouse.blank";
/// The database in which `pg_rewind` reads.
pub(super) const REWIND: &str = "wellhouse.rewind";

/// A condition on `pg_database` that only those two meet. No tenant's database can belong to the service.
pub(super) fn is_own_database() -> String {
    format!("(datname IN ('{BLANK}', '{REWIND}') AND datdba = '\"{}\"'::regrole)", crate::AGENT)
}
