//! This API's rules for input, where they are narrower than the model's.

use std::net::Ipv4Addr;
use std::ops::RangeInclusive;

use chrono::{DateTime, NaiveTime, Timelike};
use wellhouse_model::backup::Policy;
use wellhouse_model::contents::Password;
use wellhouse_model::engine::DatastoreKind;
use wellhouse_model::instance::InstanceName;
use wellhouse_model::text::check_description;
use wellhouse_model::{Error, InstanceId, Result, Secret, Time, Topic};

use crate::words;

pub(crate) const VOLUME_TYPE: &str = "ULTRAHIGH";
pub(crate) const SMALLEST_VOLUME_GB: u64 = 40;
const PASSWORD_SYMBOLS: &str = "~!@#$%^*-_=+?,";

/// ASCII letters and digits, and `also`.
pub(crate) fn word(field: &str, text: &str, length: RangeInclusive<usize>, also: &str) -> Result<()> {
    if length.contains(&text.len()) && text.chars().all(|c| c.is_ascii_alphanumeric() || also.contains(c)) {
        return Ok(());
    }
    let (least, most) = length.into_inner();
    Err(Error::invalid(format!(
        "The field '{field}' needs {least} to {most} letters, digits or any of {also}"
    )))
}

pub(crate) fn within<T: PartialOrd + std::fmt::Display>(
    name: &str,
    value: T,
    range: RangeInclusive<T>,
) -> Result<T> {
    let refusal = || Error::invalid(format!("'{name}' must be from {} to {}.", range.start(), range.end()));
    if range.contains(&value) { Ok(value) } else { Err(refusal()) }
}

/// An instance's, or a backup's.
pub(crate) fn name(name: &str) -> Result<()> {
    word("name", name, 4..=64, "-_")?;
    name.starts_with(|c: char| c.is_ascii_alphabetic())
        .then_some(())
        .ok_or_else(|| Error::invalid("The field 'name' must begin with a letter."))
}

pub(crate) fn instance_name(given: String) -> Result<InstanceName> {
    name(&given).map_err(|error| error.about(Topic::InstanceName))?;
    InstanceName::new(given)
}

pub(crate) fn description(text: &str) -> Result<()> {
    if text.chars().count() > 256 || text.contains(['>', '!', '<', '"', '&', '\'', '=']) {
        return Err(Error::invalid(
            "The field 'description' can have 256 characters at most, and none of >!<\"&'=",
        ));
    }
    check_description("description", text)
}

/// A `+` that was not escaped arrives as a space.
pub(crate) fn date(name: &str, text: &str) -> Result<Time> {
    let parsed = DateTime::parse_from_str(&text.replace(' ', "+"), "%Y-%m-%dT%H:%M:%S%.f%#z");
    let unreadable =
        |_| Error::invalid(format!("The query parameter '{name}' must read like 2026-01-31T10:41:14+0800."));
    Ok(parsed.map_err(unreadable)?.to_utc())
}

pub(crate) fn instance_id(id: &str) -> Result<InstanceId> {
    id.parse()
        .map_err(|_| Error::invalid(format!("'{id}' is not the id of an instance.")).about(Topic::InstanceId))
}

pub(crate) fn password(field: &str, password: Secret, user: &str) -> Result<Password> {
    let text = password.expose();
    word(field, text, 8..=32, PASSWORD_SYMBOLS)?;
    let kinds = [
        char::is_ascii_uppercase,
        char::is_ascii_lowercase,
        char::is_ascii_digit,
        char::is_ascii_punctuation,
    ];
    if kinds.into_iter().filter(|is_of_kind| text.chars().any(|c| is_of_kind(&c))).count() < 3 {
        return Err(Error::invalid(format!(
            "The field '{field}' needs three of these: capitals, small letters, digits, symbols."
        )));
    }
    if text == user || text.chars().rev().eq(user.chars()) {
        return Err(Error::invalid(format!(
            "The field '{field}' cannot be the user's name, forwards or backwards."
        )));
    }
    Password::new(password)
}

pub(crate) fn root_password(field: &str, given: Secret) -> Result<Password> {
    password(field, given, wellhouse_model::contents::ROOT).map_err(|error| error.about(Topic::RootPassword))
}

pub(crate) fn port(engine: DatastoreKind, port: i64) -> Result<u16> {
    let port = match engine {
        DatastoreKind::Mysql | DatastoreKind::Mariadb if [12017, 33071].contains(&port) => {
            return Err(Error::invalid(format!("The 'port' {port} is reserved.")));
        }
        DatastoreKind::Mysql | DatastoreKind::Mariadb => within("port", port, 1024..=65535)?,
        DatastoreKind::Postgresql => within("port", port, 2100..=9500)?,
    };
    Ok(port as u16)
}

pub(crate) fn volume_size(size: i64) -> Result<u64> {
    let size = within("size", size, SMALLEST_VOLUME_GB.cast_signed()..=4000)
        .map_err(|error| error.about(Topic::VolumeSize))?;
    if size % 10 != 0 {
        return Err(Error::invalid("A volume's 'size' must be a multiple of 10.").about(Topic::VolumeStep));
    }
    Ok(size.unsigned_abs())
}

pub(crate) fn address(field: &str, text: &str) -> Result<Ipv4Addr> {
    text.parse().map_err(|_| Error::invalid(format!("The field '{field}' must be an IPv4 address.")))
}

/// An id from another of Huawei's services, which is only recorded here.
pub(crate) fn foreign_id(field: &str, id: Option<String>) -> Result<String> {
    let id = id.unwrap_or_default();
    word(field, &id, 1..=64, "-_.").map(|()| id)
}

pub(crate) fn time_zone(text: &str) -> Result<i8> {
    let found =
        (-12..=12).find(|hours| text == words::time_zone(*hours) || text == format!("UTC{hours:+03}:00"));
    found.ok_or_else(|| {
        Error::invalid("The field 'time_zone' must be a whole hour from UTC-12:00 to UTC+12:00.")
    })
}

pub(crate) fn time_of_day(field: &str, text: &str) -> Result<NaiveTime> {
    let time = NaiveTime::parse_from_str(text, "%H:%M").ok().filter(|_| text.len() <= "HH:MM".len());
    time.ok_or_else(|| Error::invalid(format!("The field '{field}' must read HH:MM.")))
}

/// `None` for no days. Without `weekdays` it has all of them.
pub(crate) fn backup_policy(
    keep_days: i64,
    window: Option<&str>,
    weekdays: Option<&str>,
) -> Result<Option<Policy>> {
    let keep_days =
        within("keep_days", keep_days, 0..=732).map_err(|error| error.about(Topic::BackupDays))? as u16;
    if keep_days == 0 && window.is_none() {
        return Ok(None);
    }
    let start = window.and_then(|window| time_of_day("start_time", window.split_once('-')?.0).ok());
    let start = start
        .filter(|start| start.minute() % 15 == 0 && Some(&*words::hour_from(*start)) == window)
        .ok_or_else(|| {
            Error::invalid(
                "The field 'start_time' must be one hour from a quarter of an hour, as in 08:15-09:15.",
            )
            .about(Topic::BackupWindow)
        })?;
    let weekdays = weekdays.map_or(Ok([true; 7]), self::weekdays)?;
    Ok((keep_days > 0).then_some(Policy { start, weekdays, keep_days }))
}

pub(crate) fn weekdays(list: &str) -> Result<[bool; 7]> {
    let mut chosen = [false; 7];
    for day in list.split(',') {
        let index = day.trim().parse::<usize>().ok().and_then(|day| day.checked_sub(1));
        let unknown = || {
            Error::invalid("The field 'period' must list days from 1 to 7, as in 1,2.")
                .about(Topic::BackupWeekdays)
        };
        *index.and_then(|index| chosen.get_mut(index)).ok_or_else(unknown)? = true;
    }
    Ok(chosen)
}

/// Returns whether it is the synchronous one.
pub(crate) fn replication_mode(engine: DatastoreKind, mode: &str) -> Result<bool> {
    let word = |is_synchronous| crate::words::replication_mode(engine, is_synchronous);
    [true, false].into_iter().find(|choice| word(*choice) == mode).ok_or_else(|| {
        let message =
            format!("The replication mode must be {} or {}, not '{mode}'.", word(true), word(false));
        Error::invalid(message).about(Topic::ReplicationMode)
    })
}
