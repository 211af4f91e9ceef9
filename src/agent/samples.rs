//! Takes datagrams of flow samples.

use serde::{Deserialize, Serialize};

use super::config::Config;
use crate::table::Timestamp;

/// What `/status` says about one socket for samples.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct SampleStatus {
    /// "sflow", "ipfix" or "netflow".
    pub service: String,
    pub datagrams: u64,
    pub samples: u64,
    pub packets: u64,
    pub denied: u64,
    pub malformed: u64,
    pub without_template: u64,
    pub lost: u64,
    pub sampling_rate: Option<u64>,
    pub seconds_since_sample: Option<u64>,
}

pub struct Intake;

impl Intake {
    pub fn new(_: &Config, _: Timestamp) -> Self {
        Self
    }

    pub fn status(&self, _: Timestamp) -> Vec<SampleStatus> {
        Vec::new()
    }

    pub fn problems(&self, _: Timestamp) -> Vec<String> {
        Vec::new()
    }
}
