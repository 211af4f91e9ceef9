//! The policies by name, and what each needs from its driver.

use std::fmt;
use std::ops::Deref;
use std::panic::{AssertUnwindSafe, RefUnwindSafe};
use std::str::FromStr;

use either::Either;

use super::adaptive::Adaptive;
use super::cacheflow::CacheFlow;
use super::drained::Drained;
use super::hindsight::{self, Static};
use super::lru::Lru;
use super::tc::Tc;
use super::tc_lazy::TcLazy;
use super::top_n::TopN;
use super::{Context, Policy, Settings};
use crate::switch::{EntryKind, EntryKinds, Features};

/// What a policy is told of the traffic.
#[derive(Clone, Copy, Debug)]
pub enum Knowledge {
    Misses,
    /// Also hits, once a second.
    Polls,
    /// In replay, each hit at once. A daemon can only poll.
    EveryHit,
    /// This function is told at the start how many packets each route is going to get. Only
    /// replay knows that.
    Hindsight(fn(&[u64], &mut Context<'_>)),
}

type Constructor = fn(&Settings) -> Box<dyn Policy>;
type Closure = dyn Fn(&Settings) -> Box<dyn Policy> + Send + Sync + RefUnwindSafe;

/// A policy by name, from which any number of caches can be made.
#[derive(Clone, Copy)]
pub struct PolicyKind {
    pub(crate) name: &'static str,
    pub(crate) summary: &'static str,
    pub(crate) knowledge: Knowledge,
    pub(crate) needs: Features,
    /// Whether the switch holds exactly what Tree Caching caches, so that replay may tally it.
    pub(crate) is_plain_tc: bool,
    learns: bool,
    build: Either<Constructor, &'static Closure>,
}

const fn kind(
    name: &'static str,
    summary: &'static str,
    knowledge: Knowledge,
    needs: Features,
    build: Constructor,
) -> PolicyKind {
    let build = Either::Left(build);
    PolicyKind { name, summary, knowledge, needs, is_plain_tc: false, learns: false, build }
}

/// The policies that come with rulecache.
#[rustfmt::skip]
pub const POLICIES: &[PolicyKind] = &[
    PolicyKind { is_plain_tc: true, ..kind("tc", "Tree Caching, exactly as published",
        Knowledge::Misses, Features::NONE, |it| Box::new(Tc::new(it))) },
    kind("tc-lazy", "Tree Caching that evicts only when it needs the slot",
        Knowledge::Polls, Features::NONE, |it| Box::new(TcLazy::new(it))),
    PolicyKind { learns: true, ..kind("adaptive", "Learns what to cache, compresses it, and fills the spare slots",
        Knowledge::Polls, Features::ALL, |it| Box::new(Adaptive::new(it))) },
    kind("lru", "Installs on every miss, and evicts the least recently used",
        Knowledge::EveryHit, Features { punts: false, ..Features::ALL }, |_| Box::new(Lru::new())),
    kind("top-n", "The busiest routes of the last interval",
        Knowledge::Polls, Features::NONE, |it| Box::new(TopN::new(it))),
    kind("cacheflow", "The same, with punt entries where they save slots",
        Knowledge::Polls, Features { punts: true, ..Features::NONE }, |it| Box::new(CacheFlow::new(it))),
    kind("static", "The best fixed routes in hindsight; replay only",
        Knowledge::Hindsight(hindsight::foresee), Features::NONE, |_| Box::new(Static)),
];

impl PolicyKind {
    pub(crate) const DRAINED: Self =
        kind("drained", "", Knowledge::Misses, Features::NONE, |_| Box::new(Drained));

    /// A policy of your own. It hears of misses at once, and of hits once a second.
    pub fn new(name: &'static str, build: fn(&Settings) -> Box<dyn Policy>) -> Self {
        kind(name, "", Knowledge::Polls, Features::ALL, build)
    }

    /// The same with a closure, which can carry the policy's parameters. Since a kind is `Copy`,
    /// the name and the closure stay in memory until the program ends.
    pub fn from_fn(
        name: impl Into<String>,
        build: impl Fn(&Settings) -> Box<dyn Policy> + Send + Sync + 'static,
    ) -> Self {
        let build = AssertUnwindSafe(build);
        let build: &Closure = Box::leak(Box::new(move |it: &Settings| build.deref()(it)));
        Self { build: Either::Right(build), ..Self::new(name.into().leak(), |_| Box::new(Static)) }
    }

    /// The policies that come with rulecache. To get one of them, parse its name.
    pub fn built_in() -> impl Iterator<Item = Self> {
        POLICIES.iter().copied()
    }

    /// Its name in results.
    pub fn name(&self) -> &str {
        self.name
    }

    pub(crate) fn build(&self, settings: &Settings) -> Box<dyn Policy> {
        either::for_both!(self.build, build => build(settings))
    }

    /// Whether its entries are routes, each with all the routes inside it.
    pub(crate) fn is_subforest(&self) -> bool {
        self.needs == Features::NONE
    }

    /// What it cannot do without. `adaptive` makes do with whole routes.
    pub(crate) fn least_needs(&self) -> Features {
        if self.learns { Features::NONE } else { self.needs }
    }

    /// The kind that it writes to a switch that `takes` these.
    pub(crate) fn entries(&self, takes: EntryKinds) -> EntryKind {
        match self.needs {
            Features::NONE => EntryKind::Routes,
            _ if self.learns => takes.least(),
            _ => EntryKind::Any,
        }
    }

    pub(crate) fn check_entries(&self, entries: EntryKind) -> Result<(), String> {
        let suits = entries == EntryKind::Any || self.least_needs() == Features::NONE;
        suits.then_some(()).ok_or_else(|| {
            format!("{} needs entries that are not whole routes; choose another policy, such as adaptive", self.name)
        })
    }

    pub(crate) fn needs_hindsight(&self) -> bool {
        matches!(self.knowledge, Knowledge::Hindsight(_))
    }

    /// Whether its results in replay rest on more than a daemon can know.
    pub(crate) fn is_reference(&self) -> bool {
        matches!(self.knowledge, Knowledge::EveryHit | Knowledge::Hindsight(_))
    }

    /// Whether it can choose its own α, and takes the write delay into account.
    pub(crate) fn learns(&self) -> bool {
        self.learns
    }

    pub(crate) fn daemon_default() -> Self {
        "tc-lazy".parse().expect("it is built in")
    }
}

impl fmt::Debug for PolicyKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("PolicyKind").field(&self.name).finish()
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
