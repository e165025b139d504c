use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::locale::{locale_in, locale_part};
use super::product::Engine;
use super::version::version_numbers;
use crate::contents::{DatabaseSpec, Encoding};
use crate::{Error, Result};

/// An engine as installed on one host.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct EngineOffer {
    pub engine: Engine,
    pub full_version: String,
    pub port: u16,
    /// The collations of each character set, its default first.
    pub collations: BTreeMap<String, Vec<String>>,
    /// Those that every Unicode character set has besides, under its own name and `_`.
    pub unicode_collations: Vec<String>,
    #[serde(default)]
    pub origin: Origin,
    /// `None` from an agent of release 0.1, which does not say.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub extensions: Option<Extensions>,
    /// The system's, such as `en_US`, if the engine sorts by those. Each has UTF-8.
    #[serde(default, skip_serializing_if = "BTreeSet::is_empty")]
    pub locales: BTreeSet<String>,
}

/// Where a host has a build from.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Origin {
    /// `wellhouse engine install`.
    Installed,
    /// A package of the distribution's or of the engine's makers, or anything else on the PATH.
    #[default]
    System,
}

/// Parts of a build that data can come to depend on, and that another build may lack. Each has a version.
pub type Extensions = BTreeMap<String, String>;

/// What some data asks of a build of its series.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Requirements {
    /// The full version of the build that wrote it, if that is known.
    pub version: String,
    pub extensions: Extensions,
    /// It opens only with `lower_case_table_names`.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub lower_case_names: bool,
}

impl Requirements {
    pub(crate) fn is_empty(&self) -> bool {
        *self == Self::default()
    }

    /// What meets both.
    pub fn and(mut self, other: Self) -> Self {
        let later = |a: String, b: String| std::cmp::max_by_key(a, b, |version| version_numbers(version));
        for (name, version) in other.extensions {
            let own = self.extensions.remove(&name).unwrap_or_default();
            self.extensions.insert(name, later(own, version));
        }
        let lower_case_names = self.lower_case_names || other.lower_case_names;
        Self { version: later(self.version, other.version), lower_case_names, ..self }
    }
}

impl EngineOffer {
    const DEFAULT_CHARACTER_SET: &str = "utf8";

    /// One with no collations and no extensions yet.
    pub fn new(engine: Engine, full_version: &str, origin: Origin, port: u16) -> Self {
        let (full_version, extensions) = (full_version.to_owned(), Some(Extensions::new()));
        let (collations, unicode_collations, locales) = Default::default();
        Self { engine, full_version, port, collations, unicode_collations, origin, extensions, locales }
    }

    /// All that its data can come to depend on.
    pub fn parts(&self) -> Option<Extensions> {
        let locales = self.locales.iter().map(|locale| (locale_part(locale), String::new()));
        Some(self.extensions.clone()?.into_iter().chain(locales).collect())
    }

    /// What its data asks of another build, if that uses these extensions.
    pub fn requirements(&self, extensions: Extensions) -> Requirements {
        Requirements { version: self.full_version.clone(), extensions, lower_case_names: false }
    }

    /// Completes "The host …", if this build cannot open such data.
    pub fn shortfall(&self, needed: &Requirements) -> Option<String> {
        let (own, title) = (version_numbers(&self.full_version), self.engine.capabilities().title);
        let build = format!("has {title} {}", self.full_version);
        if own < version_numbers(&needed.version) && !(self.engine.capabilities().opens_later_data)(&own) {
            return Some(format!("{build}, which cannot open data that {} has written", needed.version));
        }
        let Some(offered) = self.parts() else {
            return needed
                .lower_case_names
                .then(|| "must be upgraded before it can keep names in lower case".into());
        };
        needed.extensions.iter().find_map(|(name, used)| match offered.get(name) {
            None if name.starts_with(&locale_part("")) => {
                Some(format!("lacks the {name}, which the data uses"))
            }
            None => Some(format!("{build} without the extension '{name}', which the data uses")),
            Some(own) if version_numbers(own) < version_numbers(used) => Some(format!(
                "{build} with version {own} of the extension '{name}', and the data uses {used}"
            )),
            Some(_) => None,
        })
    }

    /// Completes its encoding with defaults, in the engine's own spelling.
    pub fn resolve_database(&self, database: &mut DatabaseSpec) -> Result<()> {
        let (asked, resolved) = (database.encoding.clone(), self.resolve(&database.encoding)?);
        if let Some(locale) = &mut database.options.character_classes {
            let classes = Encoding { collation: Some(locale.clone()), ..resolved.clone() };
            *locale = self.resolve(&classes)?.collation.unwrap_or_default();
        }
        let is_respelled = asked.character_set.is_some() && asked.character_set != resolved.character_set
            || asked.collation.is_some() && asked.collation != resolved.collation;
        (database.encoding, database.as_asked) = (resolved, is_respelled.then_some(asked));
        Ok(())
    }

    fn resolve(&self, asked: &Encoding) -> Result<Encoding> {
        if let Some(locale) =
            asked.collation.as_deref().and_then(locale_in).filter(|_| self.engine.capabilities().uses_locales)
        {
            return self.resolve_locale(&locale, asked);
        }
        let spelled = |name: &String| name.to_ascii_lowercase().replace("utf8mb3", "utf8");
        let collation = asked.collation.as_ref().map(spelled);
        let asked_set = asked.character_set.as_ref().map(spelled);
        let likely_set = asked_set.as_deref().unwrap_or(Self::DEFAULT_CHARACTER_SET);
        let owner =
            collation.as_ref().map(|collation| self.character_set_of(collation, likely_set)).transpose()?;
        let character_set = asked_set.or(owner.clone());
        let character_set = character_set.unwrap_or_else(|| Self::DEFAULT_CHARACTER_SET.to_owned());
        let Some(collations) = self.collations.get(&character_set) else {
            return Err(Error::invalid(format!("The character set '{character_set}' is not supported.")));
        };
        if let Some((collation, owner)) = collation.as_ref().zip(owner)
            && owner != character_set
        {
            return Err(Error::invalid(format!(
                "The collation '{collation}' belongs to the character set '{owner}', not '{character_set}'."
            )));
        }
        let collation = collation.or_else(|| collations.first().cloned());
        Ok(Encoding { character_set: Some(character_set), collation })
    }

    fn resolve_locale(&self, locale: &str, asked: &Encoding) -> Result<Encoding> {
        let is_unicode =
            |name: &String| name.replace('-', "").eq_ignore_ascii_case(Self::DEFAULT_CHARACTER_SET);
        if !self.locales.contains(locale) {
            let message = format!(
                "The host does not have the locale {locale}. Debian's package locales-all has each that there is."
            );
            Err(Error::invalid(message))
        } else if !asked.character_set.iter().all(is_unicode) {
            Err(Error::invalid(format!("The locale {locale}.UTF-8 needs the character set UTF8.")))
        } else {
            Ok(Encoding { character_set: Some(Self::DEFAULT_CHARACTER_SET.into()), ..asked.clone() })
        }
    }

    /// In PostgreSQL several sets have the same collation, and then it is `likely_set`.
    fn character_set_of(&self, collation: &String, likely_set: &str) -> Result<String> {
        if self.collations.get(likely_set).is_some_and(|collations| collations.contains(collation)) {
            return Ok(likely_set.to_owned());
        }
        let is_unicode = |set: &str| {
            let rest = collation.strip_prefix(set).and_then(|rest| rest.strip_prefix('_'));
            ["utf8", "utf8mb4", "ucs2", "utf16", "utf32"].contains(&set)
                && self.unicode_collations.iter().any(|shared| Some(shared.as_str()) == rest)
        };
        let owner = self
            .collations
            .iter()
            .find(|(set, collations)| collations.contains(collation) || is_unicode(set));
        let unknown = || Error::invalid(format!("The collation '{collation}' is not supported."));
        owner.map(|(character_set, _)| character_set.clone()).ok_or_else(unknown)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn shortfall(engine: &str, build: &str, written_by: &str, vector: [Option<&str>; 2]) -> String {
        let [offered, used] = vector
            .map(|version| Extensions::from_iter(version.map(|version| ("vector".into(), version.into()))));
        let offer = EngineOffer::new(engine.parse().unwrap(), build, Origin::System, 0);
        let needed = Requirements { version: written_by.into(), extensions: used, lower_case_names: false };
        EngineOffer { extensions: Some(offered), ..offer }.shortfall(&needed).unwrap_or_default()
    }

    #[test]
    fn only_an_early_mysql_cannot_open_what_a_later_build_wrote() {
        let fits = |engine, build, written_by| shortfall(engine, build, written_by, [None; 2]).is_empty();
        assert!(!fits("mysql:8.0", "8.0.33", "8.0.40"));
        assert!(fits("mysql:8.0", "8.0.40", "8.0.33") && fits("mysql:8.0", "8.0.34", "8.0.40"));
        assert!(fits("mysql:8.4", "8.4.2", "8.4.7") && fits("postgresql:17", "17.2", "17.10"));
    }

    #[test]
    fn an_extension_in_use_must_be_there_and_no_older() {
        let with = |offered, used| shortfall("postgresql:17", "17.10", "17.10", [offered, used]);
        assert_eq!([with(Some("0.10.0"), Some("0.8.1")), with(Some("0.8.1"), None)], ["", ""]);
        assert!(with(None, Some("0.8.1")).contains("without the extension 'vector'"));
        assert!(with(Some("0.7.4"), Some("0.8.1")).contains("version 0.7.4 of the extension 'vector'"));
    }
}
