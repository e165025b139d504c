use chrono::{DateTime, Utc};

/// A time with no zone is refused, since a wrong guess would restore another moment.
pub(crate) fn moment(text: &str) -> Result<DateTime<Utc>, &'static str> {
    let zoned = ["%Y-%m-%dT%H:%M:%S%.f%#z", "%Y-%m-%dT%H:%M%#z"].iter().find_map(|format| {
        DateTime::parse_from_str(
            &text.trim().replacen(' ', "T", 1).replace(" UTC", "Z").replace(' ', ""),
            format,
        )
        .ok()
    });
    let ago = humantime::parse_duration(text.trim_end_matches("ago").trim()).ok();
    let ago = ago.and_then(|ago| Utc::now().checked_sub_signed(chrono::TimeDelta::from_std(ago).ok()?));
    zoned
        .map(|time| time.to_utc())
        .or(ago)
        .ok_or("give a time with its zone, as in 2026-01-31T10:41:14Z, or how long ago, as in 15m")
}
