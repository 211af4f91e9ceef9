//! The policies by name, and what each needs from its driver.

use std::str::FromStr;

use super::adaptive::Adaptive;
use super::cacheflow::CacheFlow;
use super::hindsight::Static;
use super::lru::Lru;
use super::tc::Tc;
use super::tc_lazy::TcLazy;
use super::top_n::TopN;
use super::{Policy, Settings};

/// What a policy is told of the traffic.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Knowledge {
    Misses,
    /// Also hits, once a second.
    Polls,
    /// In replay, each hit at once. A daemon can only poll.
    EveryHit,
    /// How many packets each route is going to get, which only replay can tell.
    Hindsight,
}

/// A policy by name, from which any number of caches can be made.
#[derive(Clone, Copy, Debug)]
pub struct PolicyKind {
    pub(crate) name: &'static str,
    pub(crate) summary: &'static str,
    pub(crate) knowledge: Knowledge,
    /// Its entries are routes, each with all the routes inside it. A hit is then one bit test.
    pub(crate) is_subforest: bool,
    /// A [`TcTally`](super::TcTally) gives its counters.
    pub(crate) has_tally: bool,
    /// Its entries need not be routes.
    pub(crate) invents_prefixes: bool,
    pub(crate) punts: bool,
    pub(super) build: fn(&Settings) -> Box<dyn Policy>,
}

const TC_LAZY: PolicyKind = PolicyKind {
    name: "tc-lazy",
    summary: "Tree Caching that evicts only when it needs the slot",
    knowledge: Knowledge::Polls,
    is_subforest: true,
    has_tally: false,
    invents_prefixes: false,
    punts: false,
    build: |settings| Box::new(TcLazy::new(settings)),
};

/// The policies that come with rulecache.
pub const POLICIES: &[PolicyKind] = &[
    PolicyKind {
        name: "tc",
        summary: "Tree Caching, exactly as published",
        knowledge: Knowledge::Misses,
        is_subforest: true,
        has_tally: true,
        invents_prefixes: false,
        punts: false,
        build: |settings| Box::new(Tc::new(settings)),
    },
    TC_LAZY,
    PolicyKind {
        name: "adaptive",
        summary: "Caches and compresses, with prefixes that need not be routes",
        knowledge: Knowledge::Polls,
        is_subforest: false,
        has_tally: false,
        invents_prefixes: true,
        punts: true,
        build: |settings| Box::new(Adaptive::new(settings)),
    },
    PolicyKind {
        name: "lru",
        summary: "Installs on every miss, and evicts the least recently used",
        knowledge: Knowledge::EveryHit,
        is_subforest: false,
        has_tally: false,
        invents_prefixes: true,
        punts: false,
        build: |_| Box::new(Lru::new()),
    },
    PolicyKind {
        name: "top-n",
        summary: "The busiest routes of the last interval",
        knowledge: Knowledge::Polls,
        is_subforest: true,
        has_tally: false,
        invents_prefixes: false,
        punts: false,
        build: |settings| Box::new(TopN::new(settings)),
    },
    PolicyKind {
        name: "cacheflow",
        summary: "The same, with punt entries where they save slots",
        knowledge: Knowledge::Polls,
        is_subforest: false,
        has_tally: false,
        invents_prefixes: false,
        punts: true,
        build: |settings| Box::new(CacheFlow::new(settings)),
    },
    PolicyKind {
        name: "static",
        summary: "The best fixed routes in hindsight; replay only",
        knowledge: Knowledge::Hindsight,
        is_subforest: true,
        has_tally: false,
        invents_prefixes: false,
        punts: false,
        build: |_| Box::new(Static),
    },
];

impl PolicyKind {
    /// A policy of your own. It hears of misses at once, and of hits once a second.
    pub fn new(name: &'static str, build: fn(&Settings) -> Box<dyn Policy>) -> Self {
        Self {
            name,
            summary: "",
            knowledge: Knowledge::Polls,
            is_subforest: false,
            has_tally: false,
            invents_prefixes: true,
            punts: true,
            build,
        }
    }

    /// The policies that come with rulecache. To get one of them, parse its name.
    pub fn built_in() -> impl Iterator<Item = Self> {
        POLICIES.iter().copied()
    }

    /// Its name in results.
    pub fn name(&self) -> &str {
        self.name
    }

    pub(crate) fn daemon_default() -> Self {
        TC_LAZY
    }
}

/// A name that no built-in policy has.
#[derive(Debug, thiserror::Error)]
#[error(
    "unknown policy; expected one of {}",
    POLICIES.iter().map(|kind| kind.name).collect::<Vec<_>>().join(", ")
)]
#[non_exhaustive]
pub struct ParsePolicyError;

impl FromStr for PolicyKind {
    type Err = ParsePolicyError;

    fn from_str(name: &str) -> Result<Self, Self::Err> {
        Self::built_in().find(|kind| kind.name == name).ok_or(ParsePolicyError)
    }
}
