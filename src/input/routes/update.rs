//! What the parsers of routes give.

use crate::table::{RouteEvent, Timestamp};

pub const SENT_BY_COLLECTOR: &str = "messages that the collector itself sent, skipped";

/// One statement of a file about routes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Update {
    /// When it was recorded; `None` in a text table.
    pub time: Option<Timestamp>,
    pub event: RouteEvent,
}
