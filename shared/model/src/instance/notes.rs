use std::collections::BTreeMap;

use chrono::NaiveTime;
use serde::{Deserialize, Serialize};

use crate::{Error, ErrorKind, Result, Topic};

const MOST_TAGS: usize = 20;

/// What is recorded about an instance, and needs nothing of its host.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Notes {
    pub alias: Option<String>,
    pub tags: BTreeMap<String, String>,
    pub vpc_id: Option<String>,
    pub subnet_id: Option<String>,
    /// From and to, in UTC.
    pub maintenance_window: Option<(NaiveTime, NaiveTime)>,
    /// It is restarted in that window when its host has a newer build of its series.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub upgrades_itself: bool,
    /// Its deletion protection also covers its databases and their data.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub protects_contents: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub enterprise_project_id: Option<String>,
    /// How requests have spelled the fields that can be spelled in several ways, so that those read back alike.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub spellings: BTreeMap<String, String>,
}

impl Notes {
    pub fn check(&self) -> Result<()> {
        if self.tags.len() > MOST_TAGS {
            let message = format!("An instance can have {MOST_TAGS} tags at most.");
            return Err(Error::new(ErrorKind::OverLimit, message).about(Topic::Tags));
        }
        Ok(())
    }
}
