//! Instances. A change is one transaction: the instance, its quota, its host's allocations and its job.

mod branches;
mod candidates;
mod change;
mod create;
mod find;
mod growth;
mod lifetime;
mod maintenance;
mod managed_root;
mod new_instance;
mod observe;
mod recycle_bin;
mod spec_change;
mod throttles;
mod unique_name;
mod upgrades;

pub use branches::NewBranch;
pub use change::InstanceUpdate;
pub use managed_root::RootLogin;
pub use new_instance::NewInstance;
pub use recycle_bin::Undeletion;
pub use spec_change::{ParameterChange, PublicAddress, SpecChange};
