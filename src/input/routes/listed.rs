//! Parses `prefix [next-hop]` lines.
//!
//! A next hop may be any label, so whatever hints at another layout or at damage is refused
//! instead of becoming one.

use std::sync::Arc;

use rustc_hash::FxHashSet;

use crate::table::{NextHop, Prefix, RouteEvent};

/// Keeps memory bounded when every route has a label of its own.
const MAX_SHARED_LABELS: usize = 1 << 17;
const MAX_LABEL_LENGTH: usize = 255;

#[derive(Default)]
pub struct ListedParser {
    /// Routes with the same label share one allocation.
    labels: FxHashSet<Arc<str>>,
}

impl ListedParser {
    pub fn parse(&mut self, line: &str) -> Result<RouteEvent, &'static str> {
        let mut fields = line.split_ascii_whitespace();
        let prefix = fields.next().and_then(|field| field.parse().ok());
        let prefix = prefix.ok_or("expected a prefix such as 192.0.2.0/24 or 2001:db8::/32")?;
        let next_hop = fields.next();
        if fields.next().is_some() {
            return Err("expected only a prefix and a next hop");
        }
        let next_hop = next_hop.map(|text| self.next_hop(text)).transpose()?;
        Ok(RouteEvent::Listed { prefix, next_hop })
    }

    fn next_hop(&mut self, text: &str) -> Result<NextHop, &'static str> {
        if let Ok(address) = text.parse() {
            return Ok(NextHop::Address(address));
        }
        if let Some(label) = self.labels.get(text) {
            return Ok(NextHop::Label(Arc::clone(label)));
        }
        check_label(text)?;
        let label = Arc::from(text);
        if self.labels.len() < MAX_SHARED_LABELS {
            self.labels.insert(Arc::clone(&label));
        }
        Ok(NextHop::Label(label))
    }
}

fn check_label(text: &str) -> Result<(), &'static str> {
    let is_numeric = text.chars().all(|c| c.is_ascii_digit() || c == '.');
    if text.len() > MAX_LABEL_LENGTH {
        Err("the next hop is longer than 255 bytes")
    } else if text.contains(|c: char| c.is_control() || matches!(c, ',' | ';' | '|' | '"')) {
        Err("the next hop holds a separator, a quote or a control character")
    } else if text.parse::<Prefix>().is_ok() {
        Err("the next hop is a prefix")
    } else if is_numeric && text.matches('.').count() >= 2 {
        Err("the next hop is a malformed address")
    } else {
        Ok(())
    }
}
