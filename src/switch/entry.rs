//! Entries, writes and the room that they take.

use std::fmt;

use crate::table::{Family, NextHopId, Prefix, RouteId, Table};

/// What an entry does with the packets that it matches.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Action {
    /// Sends them to a next hop.
    Forward(NextHopId),
    /// Discards them, as the full table does where it has no route.
    Drop,
    /// Hands them to the controller. They are misses.
    Punt,
    /// Sends them to another member of a fabric. No policy makes or sees such an entry.
    #[doc(hidden)]
    Detour(LinkId),
}

/// A link between two members of a fabric, by its place in the configuration.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct LinkId(pub(crate) u32);

impl LinkId {
    pub(crate) fn index(self) -> usize {
        self.0 as usize
    }
}

impl Action {
    /// Whether it leaves the packets to something else, which is right whatever their route.
    #[inline]
    pub(crate) fn passes_on(self) -> bool {
        matches!(self, Self::Punt | Self::Detour(_))
    }

    /// The link that it sends packets over, if it is a detour.
    pub(crate) fn link(self) -> Option<LinkId> {
        if let Self::Detour(link) = self { Some(link) } else { None }
    }

    /// What the full table does with packets that match `route`, or no route.
    pub fn of(table: &Table, route: Option<RouteId>) -> Self {
        route.map_or(Self::Drop, |route| Self::Forward(table.next_hop(route)))
    }

    pub(crate) fn describe(self, table: &Table) -> String {
        match self {
            Self::Forward(id) => match table.resolve(id) {
                Some(next_hop) => format!("forward to {next_hop}"),
                None => "forward to a route's own next hop".into(),
            },
            Self::Drop => "drop".into(),
            Self::Punt => "punt".into(),
            Self::Detour(_) => "detour".into(),
        }
    }
}

/// A prefix and an action, in the switch.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Entry {
    /// The addresses that it matches, unless a longer entry does.
    pub prefix: Prefix,
    /// What it does with them.
    pub action: Action,
    /// The route that it is a copy of, if any.
    pub route: Option<RouteId>,
}

impl Entry {
    /// An entry that need not be a route.
    pub fn new(prefix: Prefix, action: Action) -> Self {
        Self { prefix, action, route: None }
    }

    /// A copy of `route`.
    pub fn of_route(table: &Table, route: RouteId) -> Self {
        let action = Action::Forward(table.next_hop(route));
        Self { prefix: table.prefix(route), action, route: Some(route) }
    }
}

/// One change to one entry.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Write {
    Install(Entry),
    Rewrite(Entry),
    Evict(Prefix),
}

impl Write {
    pub fn prefix(&self) -> Prefix {
        match *self {
            Self::Install(entry) | Self::Rewrite(entry) => entry.prefix,
            Self::Evict(prefix) => prefix,
        }
    }

    /// For a switch that does not follow which route each entry copies.
    pub fn without_route(self) -> Self {
        match self {
            Self::Install(entry) => Self::Install(Entry { route: None, ..entry }),
            Self::Rewrite(entry) => Self::Rewrite(Entry { route: None, ..entry }),
            Self::Evict(_) => self,
        }
    }
}

impl fmt::Display for Write {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let verb = match self {
            Self::Install(_) => "install",
            Self::Rewrite(_) => "rewrite",
            Self::Evict(_) => "eviction",
        };
        write!(f, "the {verb} of {}", self.prefix())
    }
}

/// The room in a switch.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Capacity {
    /// The slots that a policy may fill.
    pub slots: usize,
    /// The slots that an IPv6 entry takes. An IPv4 entry takes one.
    pub ipv6_slots: usize,
}

impl Capacity {
    /// The slots that an entry for `prefix` takes.
    pub fn slots_for(self, prefix: Prefix) -> usize {
        match prefix.family() {
            Family::V4 => 1,
            Family::V6 => self.ipv6_slots,
        }
    }
}

/// The kinds of entry beyond copies of routes, which a policy may need and a target may lack.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Features {
    pub punts: bool,
    /// Prefixes that are not routes.
    pub invented_prefixes: bool,
}

impl Features {
    pub const NONE: Self = Self { punts: false, invented_prefixes: false };
    pub const ALL: Self = Self { punts: true, invented_prefixes: true };
}

/// Which prefixes a switch takes as entries.
#[derive(
    Clone,
    Copy,
    Debug,
    Default,
    PartialEq,
    Eq,
    serde::Serialize,
    serde::Deserialize,
    clap::ValueEnum,
)]
#[serde(rename_all = "lowercase")]
pub enum EntryKind {
    /// Any prefix, and punts
    #[default]
    Any,
    /// Only real routes, each with all that is inside it
    Routes,
}

impl EntryKind {
    pub fn other(self) -> Self {
        if self == Self::Any { Self::Routes } else { Self::Any }
    }
}

/// That of each family.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct EntryKinds(pub [EntryKind; 2]);

impl EntryKinds {
    #[inline]
    pub fn are_routes(self, family: Family) -> bool {
        self.0[family as usize] == EntryKind::Routes
    }

    /// What both families allow.
    pub fn least(self) -> EntryKind {
        if self.0.contains(&EntryKind::Routes) { EntryKind::Routes } else { EntryKind::Any }
    }

    /// What both allow.
    pub fn and(self, other: Self) -> Self {
        Self([Family::V4, Family::V6].map(|family| {
            if self.are_routes(family) { EntryKind::Routes } else { other.0[family as usize] }
        }))
    }
}

impl From<EntryKind> for EntryKinds {
    fn from(kind: EntryKind) -> Self {
        Self([kind; 2])
    }
}
