//! Flavors' names, such as `rds.mysql.s1.large`.

use wellhouse_model::engine::DatastoreKind;
use wellhouse_model::flavor::Flavor;
use wellhouse_model::instance::Kind;
use wellhouse_model::{Error, Result, Topic};

const SIZES: [&str; 6] = ["micro", "small", "medium", "large", "xlarge", "2xlarge"];
pub(crate) const KINDS: [Kind; 3] = [Kind::Single, Kind::Pair, Kind::Replica];

/// This API counts memory in whole gigabytes, so the smallest flavor can be shown and not ordered.
pub(crate) fn orderable() -> impl Iterator<Item = Flavor> {
    Flavor::ALL.into_iter().filter(|flavor| flavor.memory_mb >= 1024)
}

pub(crate) fn of(engine: DatastoreKind, kind: Kind, flavor: Flavor) -> String {
    let engine = match engine {
        DatastoreKind::Mysql => "mysql",
        DatastoreKind::Postgresql => "pg",
        DatastoreKind::Mariadb => "mariadb",
    };
    let size =
        Flavor::ALL.into_iter().zip(SIZES).find(|(known, _)| *known == flavor).map_or("", |(_, size)| size);
    let ending = match kind {
        Kind::Single => "",
        Kind::Pair => ".ha",
        Kind::Replica => ".rr",
    };
    format!("rds.{engine}.s1.{size}{ending}")
}

pub(crate) fn flavor(engine: DatastoreKind, kind: Kind, code: &str) -> Result<Flavor> {
    let find = |engine, kind| orderable().find(|flavor| of(engine, kind, *flavor) == code);
    find(engine, kind).ok_or_else(|| {
        let exists = DatastoreKind::ALL
            .into_iter()
            .any(|other| KINDS.into_iter().any(|kind| find(other, kind).is_some()));
        let known = Vec::from_iter(orderable().map(|flavor| of(engine, kind, flavor))).join(", ");
        let error = Error::invalid(format!("'{code}' is not a flavor for this instance. There is: {known}."));
        error.about(if exists { Topic::Flavor } else { Topic::SpecCode })
    })
}
