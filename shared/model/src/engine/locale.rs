//! The system's locales, by which PostgreSQL sorts.

/// `en_US`, from `en_US.UTF-8` or `en_US.utf8`. `None` for one that every host has, and for another character set.
pub fn locale_in(name: &str) -> Option<String> {
    let (locale, character_set) = name.split_once('.')?;
    let is_named = locale.contains('_') && locale.chars().all(|c| c.is_ascii_alphabetic() || c == '_');
    (is_named && character_set.replace('-', "").eq_ignore_ascii_case("utf8")).then(|| locale.to_owned())
}

/// Its name among the extensions that data needs.
pub fn locale_part(locale: &str) -> String {
    format!("locale {locale}")
}
