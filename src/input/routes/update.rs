//! What the parsers of routes give.

use crate::table::{Community, RouteEvent, Tags, Timestamp};

pub const SENT_BY_COLLECTOR: &str = "messages that the collector itself sent, skipped";

/// One statement of a file about routes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Update {
    /// When it was recorded; `None` in a text table.
    pub time: Option<Timestamp>,
    pub event: RouteEvent,
}

impl Update {
    /// With the communities on its `line`. Their field varies, and no other word looks like one.
    pub(super) fn tagged(mut self, line: &str, pinned: &[Community]) -> Self {
        if let RouteEvent::Announce { path, .. } = &mut self.event
            && (!pinned.is_empty() || line.contains(":666") || line.contains("blackhole"))
        {
            let words = line.split(['|', ' ']).map(|word| word.trim_start_matches("lg:"));
            path.tags = Tags::of(words.filter_map(|word| word.parse().ok()), pinned);
        }
        self
    }
}
