//! Database engines. An engine is a product and a series, and declares its [`Capabilities`]. Code outside an engine's
//! own modules reads those, and never asks which product it has.

mod alias;
mod capabilities;
mod catalog;
mod datastore;
mod kind;
mod locale;
pub mod mariadb;
pub mod mysql;
pub mod mysql_family;
mod offer;
pub mod postgresql;
mod product;
mod version;

pub use self::alias::EngineAlias;
pub use self::capabilities::Capabilities;
pub use self::catalog::{Catalog, DefaultVersions};
pub use self::datastore::Datastore;
pub use self::kind::DatastoreKind;
pub use self::locale::{locale_in, locale_part};
pub use self::offer::{EngineOffer, Extensions, Origin, Requirements};
pub use self::product::{Engine, Product};
pub use self::version::{Version, version_numbers};
