//! The full routing table: prefixes, next hops, the route forest and the best path among peers.

mod event;
mod next_hop;
mod prefix;
mod time;

pub use event::{Origin, Path, Peer, RouteEvent};
pub use next_hop::NextHop;
pub use prefix::{Family, Prefix};
pub use time::Timestamp;
