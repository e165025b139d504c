use serde::{Deserialize, Serialize};

use super::{GrowthPolicy, Instance};
use crate::{HostId, Time};

/// A deleted instance whose data is still on its host. It holds no quota and no reservation, so the host may give it
/// up early for want of room.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Recycled {
    /// Its record as it was when it went.
    pub instance: Instance,
    pub host: HostId,
    pub deleted: Time,
    pub until: Time,
    pub growth: Option<GrowthPolicy>,
}
