//! The switch: its entries, the writes that change them, and the order that keeps them right.
//!
//! **The invariant.** After every single write, the switch treats every address as the full
//! table does, or misses. While a route change is being carried out, each address may follow the
//! table before it or the table after it.
//!
//! [`Decision`] is the one place that orders writes, and [`Verifier`] checks the result.

mod adopt;
mod counters;
mod entry;
mod model;
mod order;
mod verify;

pub use counters::Counters;
pub use entry::{Action, Capacity, Entry, EntryKind, EntryKinds, Features, LinkId, Write};
pub use model::{Refusal, Switch};
pub use order::Decision;
pub use verify::{Verifier, Violation};
