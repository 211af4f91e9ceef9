//! Keeps a prefix list as it is while the table is incomplete.
//!
//! The switch has the routes itself, and a list admits whole subtrees, so the last list is right
//! whatever becomes of a feed. Its cache stops before the feed's routes go, and starts again on what
//! the list admits of the next complete table.

use std::time::Duration;

use super::Setup;
use super::member::Member;
use crate::rib::{FeedChange, FeedId, Rib};
use crate::table::{Prefix, Table, Timestamp};

#[derive(Default)]
pub struct ListHold {
    /// How long a lost feed is waited for, if the table has routes from elsewhere.
    patience: Duration,
    /// Whether only routers can fill the table.
    needs_feed: bool,
    /// Whether there is a list to keep, from this run or an earlier one. `bird-list` needs one to start.
    has_list: bool,
    /// The feeds that are waited for, each with its deadline once the time has been told.
    lost: Vec<(FeedId, Option<Timestamp>)>,
}

impl ListHold {
    pub fn new(setup: &Setup) -> Self {
        let has_list = setup.config.export.iter().any(|export| export.get_ref().file.exists());
        let mut hold = Self { has_list, ..Self::default() };
        hold.configure(setup);
        hold
    }

    pub fn configure(&mut self, setup: &Setup) {
        self.patience = setup.feeds.iter().map(|feed| feed.patience).max().unwrap_or_default();
        self.needs_feed = setup.patience().is_some();
    }

    /// It must hear of the `change` before the table does.
    pub fn feed_changes(&mut self, feed: FeedId, change: FeedChange, members: &mut [Member]) {
        if matches!(change, FeedChange::Expired(_)) {
            return;
        }
        self.lost.retain(|&(other, _)| other != feed);
        if matches!(change, FeedChange::Down | FeedChange::Gone) {
            self.lost.push((feed, None));
        }
        if matches!(change, FeedChange::Loading | FeedChange::Down | FeedChange::Gone) {
            with_lists(members).for_each(|member| member.driver.doubt_table());
        }
    }

    /// Stops or starts the caches of lists. It is for an agent that no longer waits for its first table.
    pub fn review(&mut self, rib: &Rib, members: &mut [Member], now: Timestamp) {
        self.lost.retain_mut(|(_, deadline)| now < *deadline.get_or_insert(now + self.patience));
        for member in with_lists(members) {
            let is_unfed =
                self.needs_feed && rib.table().len() <= rib.paths_of(FeedId::LOCAL).total();
            if rib.is_loading() || !self.lost.is_empty() || is_unfed && self.has_list {
                member.driver.doubt_table();
            } else {
                member.driver.trust_table();
            }
            self.has_list |= !is_unfed;
        }
    }
}

fn with_lists(members: &mut [Member]) -> impl Iterator<Item = &mut Member> {
    members.iter_mut().filter(|member| member.has_list())
}

impl Member {
    fn has_list(&self) -> bool {
        !self.device.target.profile().abilities.takes_next_hops
    }

    /// The entries that the prefixes `found` in its target stand for. A list also admits the routes
    /// that have come inside them since.
    pub(super) fn admitted(&self, mut found: Vec<Prefix>, table: &Table) -> Vec<Prefix> {
        if !self.has_list() {
            return found;
        }
        found.sort_unstable();
        found.dedup_by(|inner, outer| outer.covers(*inner));
        found.into_iter().flat_map(|root| table.within(root)).map(|(prefix, _)| prefix).collect()
    }
}
