//! This API's own rules for input, on top of the model's.

use wellhouse_http::Scalar;
use wellhouse_model::backup::Policy;
use wellhouse_model::contents::{DatabaseName, Password, UserName};
use wellhouse_model::flavor::Flavor;
use wellhouse_model::{Error, Result, Secret};

const FORBIDDEN: [char; 7] = ['\'', '"', '`', ';', ',', '\\', '/'];
const ONLY_INSIDE: [char; 4] = ['@', '?', '#', ' '];
const LONGEST_USER_NAME: usize = 16;
const LARGEST_VOLUME_GB: u64 = 50;

fn check_characters(subject: &str, text: &str) -> Result<()> {
    if text.contains(FORBIDDEN) {
        return Err(Error::invalid(format!(
            "{subject} cannot contain quotes, back quotes, semicolons, commas, backslashes or slashes."
        )));
    }
    if text.starts_with(ONLY_INSIDE) || text.ends_with(ONLY_INSIDE) {
        return Err(Error::invalid(format!("{subject} cannot begin or end with '@', '?', '#' or a space.")));
    }
    Ok(())
}

pub(crate) fn database_name(name: &str) -> Result<DatabaseName> {
    let checked = DatabaseName::new(name)?;
    check_characters(&format!("The database name {name:?}"), name)?;
    Ok(checked)
}

pub(crate) fn user_name(name: &str) -> Result<UserName> {
    let length = name.chars().count();
    if !(1..=LONGEST_USER_NAME).contains(&length) {
        return Err(Error::invalid(format!(
            "A user name needs 1 to {LONGEST_USER_NAME} characters, not {length}."
        )));
    }
    check_characters(&format!("The user name {name:?}"), name)?;
    UserName::new(name)
}

pub(crate) fn password(password: Secret) -> Result<Password> {
    check_characters("A password", password.expose())?;
    Password::new(password)
}

pub(crate) fn volume_gb(size: &Scalar) -> Result<u64> {
    wellhouse_http::openstack::volume_size("size", size, LARGEST_VOLUME_GB)
}

pub(crate) fn large_volume_gb(size: &Scalar) -> Result<u64> {
    wellhouse_http::openstack::volume_size("gigabytes", size, 4000)
}

/// A full backup each night, as the RDS API has it by default.
pub(crate) fn backup_policy(keep_days: u16) -> Result<Option<Policy>> {
    if keep_days > 732 {
        return Err(Error::invalid("'backup_retention_days' must be from 0 to 732."));
    }
    Ok((keep_days > 0).then(|| Policy::nightly(keep_days)))
}

/// Takes an id or a flavor's URL. The specification has a decimal id truncated.
pub(crate) fn flavor(reference: &str) -> Result<Flavor> {
    let id = reference.trim_end_matches('/').rsplit_once("/flavors/").map_or(reference, |(_, id)| id);
    let (whole, fraction) = id.split_once('.').unwrap_or((id, ""));
    let id = whole.parse::<u32>().ok().filter(|_| fraction.bytes().all(|digit| digit.is_ascii_digit()));
    id.and_then(|id| Flavor::try_from(id).ok()).ok_or_else(|| {
        let last = Flavor::ALL.len();
        Error::not_found(format!(
            "There is no flavor '{reference}'. A flavorRef is an id from 1 to {last}, or its URL."
        ))
    })
}
