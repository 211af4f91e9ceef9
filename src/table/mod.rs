//! The full routing table: prefixes, next hops, the route forest and the best path among peers.
//!
//! A [`Rib`] takes what peers and files say ([`RouteEvent`]) and keeps the best route for each
//! prefix in a [`Table`]. Caches read the table and are told of each [`RouteChange`].

mod direct;
mod event;
mod forest;
mod memo;
mod next_hop;
mod paths;
mod prefix;
mod prefix_map;
mod regions;
mod rib;
mod time;

pub use event::{Origin, Path, Peer, RouteEvent};
pub use forest::{ChangeKind, RouteChange, RouteId, Table};
pub use memo::{Divided, LongestMatch, Memo};
pub use next_hop::{NextHop, NextHopId};
pub use prefix::{Family, ParsePrefixError, Prefix};
pub use prefix_map::PrefixMap;
pub use rib::{Excess, NextHopRule, PeerFilter, Rib, RibOptions};
pub use time::Timestamp;
