//! The policies by name, and what each needs from its driver.

use std::str::FromStr;

use super::{Policy, Settings, tc};

/// What a policy is told of the traffic.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Knowledge {
    Misses,
    /// Also hits, once a second.
    Polls,
}

/// A policy by name, from which any number of caches can be made.
#[derive(Clone, Copy, Debug)]
pub struct PolicyKind {
    pub(crate) name: &'static str,
    pub(crate) summary: &'static str,
    pub(crate) knowledge: Knowledge,
    /// Its entries are routes, each with all the routes inside it. A hit is then one bit test.
    pub(crate) is_subforest: bool,
    pub(super) build: fn(&Settings) -> Box<dyn Policy>,
}

/// The policies that come with rulecache.
pub const POLICIES: &[PolicyKind] = &[PolicyKind {
    name: "tc",
    summary: "Tree Caching, exactly as published",
    knowledge: Knowledge::Misses,
    is_subforest: true,
    build: |settings| Box::new(tc::Tc::new(settings)),
}];

impl PolicyKind {
    pub(crate) fn daemon_default() -> Self {
        POLICIES[0]
    }
}

impl FromStr for PolicyKind {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, Self::Err> {
        POLICIES.iter().find(|kind| kind.name == name).copied().ok_or_else(|| {
            let names: Vec<_> = POLICIES.iter().map(|kind| kind.name).collect();
            format!("unknown policy; expected one of {}", names.join(", "))
        })
    }
}
