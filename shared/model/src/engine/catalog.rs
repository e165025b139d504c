//! The versions on offer: those that hosts have installed, and the operator's aliases for them.
//!
//! What a request means never changes with what is installed later. A default is recorded when its datastore is first
//! offered, and an alias hides a real version of its name.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::alias::{EngineAlias, engine_of};
use super::datastore::Datastore;
use super::kind::DatastoreKind;
use super::offer::{EngineOffer, Origin};
use super::version::version_numbers;
use crate::{Error, Result, Topic};

/// The version that each datastore gives a request that names none.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct DefaultVersions {
    pub versions: BTreeMap<DatastoreKind, String>,
}

pub struct Catalog {
    /// By datastore. In each, the default comes first, then the others from the newest, and then the aliases.
    pub datastores: Vec<Datastore>,
    /// Also for the datastores whose default is not recorded yet.
    pub defaults: DefaultVersions,
    /// One for each alias that hides a real version, for the operator.
    pub warnings: Vec<String>,
}

impl Catalog {
    pub fn new(
        mut offers: Vec<&EngineOffer>,
        aliases: &[EngineAlias],
        mut defaults: DefaultVersions,
    ) -> Self {
        offers.sort_by_cached_key(|offer| Reverse(version_numbers(&offer.full_version)));
        let (mut datastores, mut warnings) = (Vec::<Datastore>::new(), Vec::new());
        for kind in DatastoreKind::ALL {
            let listing =
                |offer: &&EngineOffer| Datastore::new(offer.engine.clone(), &offer.full_version).under(kind);
            let mut real = Vec::from_iter(offers.iter().filter_map(listing));
            real.dedup_by(|a, b| a.engine == b.engine);
            // What `wellhouse engine install` has added never takes the place of what the system has.
            let packaged = offers.iter().filter(|offer| offer.origin == Origin::System).find_map(listing);
            if let Some(first) = packaged.as_ref().or(real.first()) {
                defaults.versions.entry(kind).or_insert_with(|| first.version.clone());
            }

            let mut aliased = Vec::<Datastore>::new();
            for alias in
                aliases.iter().filter(|alias| alias.kind() == kind && alias.version != alias.engine.series)
            {
                let Some(target) = real.iter().find(|real| real.engine == alias.engine) else { continue };
                if aliased.iter().all(|known| known.version != alias.version) {
                    aliased.push(target.named(&alias.version));
                }
                if let Some(hidden) = real.iter_mut().find(|real| real.version == alias.version) {
                    *hidden = hidden.named(&hidden.full_version);
                    warnings.push(hiding(alias, hidden));
                }
            }
            real.extend(aliased);
            real.sort_by_key(|datastore| defaults.versions.get(&kind) != Some(&datastore.version));
            datastores.extend(real);
        }
        Self { datastores, defaults, warnings }
    }

    pub fn versions_of(&self, kind: DatastoreKind) -> impl Iterator<Item = &Datastore> + Clone {
        self.datastores.iter().filter(move |datastore| datastore.kind() == kind)
    }

    pub fn is_default(&self, datastore: &Datastore) -> bool {
        self.defaults.versions.get(&datastore.kind()) == Some(&datastore.version)
    }

    /// `version` is a name, an id or a full version. With none, it is the default.
    pub fn choose(&self, kind: DatastoreKind, version: Option<&str>) -> Result<&Datastore> {
        let offered = self.versions_of(kind);
        let known = Vec::from_iter(offered.clone().map(|datastore| datastore.version.as_str())).join(", ");
        let default = self.defaults.versions.get(&kind).map(String::as_str);
        let Some(wanted) = version.or(default).filter(|_| !known.is_empty()) else {
            let message =
                format!("No host has the datastore '{kind}' installed.{}", how_to_add(kind, version));
            return Err(Error::invalid(message).about(Topic::Engine));
        };
        let named = offered.clone().find(|datastore| datastore.answers_to(wanted));
        named.or(offered.clone().find(|datastore| datastore.full_version == wanted)).ok_or_else(|| {
            let role = if version.is_none() { ", which is its default" } else { "" };
            let advice = how_to_add(kind, Some(wanted));
            Error::invalid(format!(
                "No host has version '{wanted}' of {kind}{role}. There is: {known}.{advice}"
            ))
            .about(Topic::EngineVersion)
        })
    }
}

fn hiding(alias: &EngineAlias, hidden: &Datastore) -> String {
    format!(
        "{} is installed, but the alias {alias} stays in force, so version {} still means {}. Remove the alias, or ask \
        for version {}.",
        hidden.engine.title(),
        alias.version,
        alias.engine.title(),
        hidden.version
    )
}

/// A sentence, after a space.
fn how_to_add(kind: DatastoreKind, version: Option<&str>) -> String {
    match version.and_then(|version| engine_of(kind, version)) {
        Some(engine) if engine.capabilities().installable.contains(&engine.series.as_str()) => {
            format!(" An operator adds it with `wellhouse engine install {engine}` on a host.")
        }
        _ => " `wellhouse engine list` on a host shows what an operator can add.".into(),
    }
}

#[cfg(test)]
mod tests {
    use super::DatastoreKind::{Mariadb, Mysql, Postgresql};
    use super::*;

    fn offers() -> [EngineOffer; 6] {
        [
            ("mariadb:10.11", "10.11.19-MariaDB", Origin::System),
            ("postgresql:15", "15.18", Origin::System),
            ("postgresql:15", "15.2", Origin::System),
            ("mysql:8.0", "8.0.33", Origin::Installed),
            ("mysql:8.4", "8.4.2", Origin::Installed),
            ("postgresql:17", "17.10", Origin::Installed),
        ]
        .map(|(engine, version, origin)| EngineOffer::new(engine.parse().unwrap(), version, origin, 0))
    }

    fn chosen(catalog: &Catalog, kind: DatastoreKind, version: Option<&str>) -> String {
        catalog.choose(kind, version).map_or_else(|error| error.message, |found| found.full_version.clone())
    }

    #[test]
    fn a_first_default_is_the_systems_and_a_recorded_one_stays() {
        let mut offers = offers();
        let first = Catalog::new(offers.iter().collect(), &[], DefaultVersions::default());
        let listed =
            first.datastores.iter().map(|datastore| format!("{}:{}", datastore.kind(), datastore.version));
        assert_eq!(
            Vec::from_iter(listed).join(" "),
            "mysql:10.11 mysql:8.4 mysql:8.0 postgresql:15 postgresql:17 mariadb:10.11"
        );
        offers[5].origin = Origin::System;
        let later = Catalog::new(offers.iter().collect(), &[], first.defaults.clone());
        assert_eq!(chosen(&later, Postgresql, None), "15.18");

        let without = Catalog::new(offers[3..].iter().collect(), &[], first.defaults);
        assert!(
            chosen(&without, Postgresql, None)
                .contains("'15' of postgresql, which is its default. There is: 17.")
        );
        assert!(
            chosen(&without, Postgresql, Some("18")).contains("`wellhouse engine install postgresql:18`")
        );
        assert!(chosen(&without, Mariadb, None).contains("No host has the datastore 'mariadb'"));
    }

    #[test]
    fn an_alias_hides_a_real_version_with_a_warning() {
        let aliases =
            ["mysql:8.0=10.11", "mysql:5.7=8.0", "mariadb:10=10.11"].map(|text| text.parse().unwrap());
        let offers = offers();
        let catalog = Catalog::new(offers.iter().collect(), &aliases, DefaultVersions::default());
        assert_eq!(
            ["8.0", "8.0.33", "5.7", "8.4"].map(|version| chosen(&catalog, Mysql, Some(version))),
            ["10.11.19-MariaDB", "8.0.33", "8.0.33", "8.4.2"]
        );
        assert_eq!(catalog.choose(Mariadb, Some("10")).unwrap().kind(), Mariadb);
        assert!(catalog.choose(Mysql, Some("10")).is_err() && catalog.choose(Mariadb, Some("8.4")).is_err());
        let [warning] = &catalog.warnings[..] else { panic!("{:?}", catalog.warnings) };
        assert!(warning.starts_with("MySQL 8.0 is installed, but the alias mysql:8.0=10.11 stays in force"));
    }
}
