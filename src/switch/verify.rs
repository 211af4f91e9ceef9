//! Checks the invariant on a switch of its own, write by write and packet by packet.
//!
//! The switch and the table can only start to differ where a route or an entry begins or ends,
//! so checking those addresses checks them all.

use std::net::IpAddr;

use super::{Action, Capacity, Refusal, Switch, Write};
use crate::table::{Prefix, RouteChange, Table};

/// How a cache broke the invariant.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum Violation {
    #[error(
        "after {moment}, {address} is misrouted: the switch would {actual}, but the table says {expected}"
    )]
    Misrouted { moment: String, address: IpAddr, actual: String, expected: String },
    #[error("a packet for {address} was counted as a {}, but the switch would {actual}", if *.hit { "hit" } else { "miss" })]
    Miscounted { address: IpAddr, hit: bool, actual: String },
    #[error("a packet for {address} goes round in a loop: {way}")]
    Loop { address: IpAddr, way: String },
    #[error("at the member {member}, {violation}")]
    At { member: String, violation: Box<Violation> },
    #[error("the switch refuses a write: {0}")]
    Refused(Refusal),
}

// `#[from]` would make it a source too, and so print it twice.
impl From<Refusal> for Violation {
    fn from(refusal: Refusal) -> Self {
        Self::Refused(refusal)
    }
}

pub struct Verifier {
    switch: Switch,
}

impl Verifier {
    pub fn new(capacity: Capacity) -> Self {
        Self { switch: Switch::new(capacity) }
    }

    /// What the switch does with a packet for `address`.
    pub fn action(&self, address: IpAddr) -> Action {
        self.switch.action(address)
    }

    /// Checks a packet that the cache counted as a `hit` or a miss.
    pub fn packet(&self, table: &Table, address: IpAddr, hit: bool) -> Result<(), Violation> {
        let action = self.switch.action(address);
        if hit == action.passes_on() {
            return Err(Violation::Miscounted { address, hit, actual: action.describe(table) });
        }
        if self.is_right(table, address, None) {
            Ok(())
        } else {
            Err(self.misrouted(table, address, "the last write".into()))
        }
    }

    /// Takes all the writes that one event caused, which may be a route `change`.
    pub fn writes(
        &mut self,
        table: &Table,
        writes: &[Write],
        change: Option<&RouteChange>,
    ) -> Result<(), Violation> {
        for write in writes {
            self.switch.apply(*write)?;
            if let Some(address) = self.first_wrong(table, write.prefix(), change) {
                return Err(self.misrouted(table, address, write.to_string()));
            }
        }
        if let Some(change) = change
            && let Some(address) = self.first_wrong(table, change.prefix, None)
        {
            return Err(self.misrouted(table, address, format!("the change to {}", change.prefix)));
        }
        Ok(())
    }

    /// The lowest address in `area` that is misrouted.
    fn first_wrong(
        &self,
        table: &Table,
        area: Prefix,
        change: Option<&RouteChange>,
    ) -> Option<IpAddr> {
        if self.switch.covers(area).next().is_some() {
            return self.first_wrong_edge(table, area, change);
        }
        // Addresses outside every entry miss, so most of a wide area needs no look.
        let mut checked: Option<Prefix> = None;
        self.switch.within(area).find_map(|entry| {
            if checked.is_some_and(|outer| outer.covers(entry.prefix)) {
                return None;
            }
            checked = Some(entry.prefix);
            self.first_wrong_edge(table, entry.prefix, change)
        })
    }

    fn first_wrong_edge(
        &self,
        table: &Table,
        area: Prefix,
        change: Option<&RouteChange>,
    ) -> Option<IpAddr> {
        let routes = table.within(area).map(|(prefix, _)| prefix);
        let entries = self.switch.within(area).map(|entry| entry.prefix);
        routes
            .chain(entries)
            .chain([area])
            .chain(change.map(|change| change.prefix))
            .flat_map(Prefix::edges)
            .filter(|&address| area.contains(address) && !self.is_right(table, address, change))
            .min()
    }

    fn is_right(&self, table: &Table, address: IpAddr, change: Option<&RouteChange>) -> bool {
        let action = self.switch.action(address);
        let route = table.lookup(address);
        let followed_before = |change: &RouteChange| {
            change.prefix.contains(address)
                && route.is_none_or(|route| table.prefix(route).covers(change.prefix))
                && action == change.before.map_or(Action::Drop, Action::Forward)
        };
        action.passes_on()
            || action == Action::of(table, route)
            || change.is_some_and(followed_before)
    }

    fn misrouted(&self, table: &Table, address: IpAddr, moment: String) -> Violation {
        Violation::Misrouted {
            moment,
            address,
            actual: self.switch.action(address).describe(table),
            expected: Action::of(table, table.lookup(address)).describe(table),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rib::Rib;
    use crate::switch::Entry;
    use crate::table::NextHop;
    use crate::testing::{Step, apply, prefix, rib};

    fn nested() -> (Rib, Verifier) {
        let rib = rib(&["10.0.0.0/8 a", "10.1.0.0/16 b", "10.2.0.0/16 c"]);
        (rib, Verifier::new(Capacity { slots: 4, ipv6_slots: 1 }))
    }

    fn installs<const N: usize>(table: &Table, prefixes: [&str; N]) -> [Write; N] {
        prefixes
            .map(|text| Write::Install(Entry::of_route(table, table.find(prefix(text)).unwrap())))
    }

    #[test]
    fn a_cover_installed_too_early_is_caught_at_the_first_stolen_address() {
        let (rib, mut verifier) = nested();
        let writes = installs(rib.table(), ["10.1.0.0/16", "10.0.0.0/8", "10.2.0.0/16"]);
        assert_eq!(
            verifier.writes(rib.table(), &writes, None).unwrap_err().to_string(),
            "after the install of 10.0.0.0/8, 10.2.0.0 is misrouted: \
             the switch would forward to a, but the table says forward to c"
        );
    }

    #[test]
    fn an_eviction_from_under_a_cover_is_caught() {
        let (rib, mut verifier) = nested();
        let writes = installs(rib.table(), ["10.1.0.0/16", "10.2.0.0/16", "10.0.0.0/8"]);
        verifier.writes(rib.table(), &writes, None).unwrap();
        let error = verifier.writes(rib.table(), &[Write::Evict(prefix("10.1.0.0/16"))], None);
        assert!(error.unwrap_err().to_string().contains("10.1.0.0 is misrouted"));
    }

    #[test]
    fn an_entry_wider_than_its_route_is_caught_where_the_route_ends() {
        let (rib, mut verifier) = nested();
        let action = Action::of(rib.table(), rib.table().find(prefix("10.2.0.0/16")));
        let write = Write::Install(Entry::new(prefix("10.2.0.0/15"), action));
        let error = verifier.writes(rib.table(), &[write], None).unwrap_err();
        assert!(error.to_string().contains("10.3.0.0 is misrouted"));
    }

    #[test]
    fn a_route_change_that_is_not_carried_out_is_caught() {
        for step in [
            Step::Withdraw(prefix("10.1.0.0/16")),
            Step::Announce(prefix("10.1.0.0/16"), NextHop::parse("d")),
            Step::Announce(prefix("10.1.0.0/24"), NextHop::parse("d")),
        ] {
            let (mut rib, mut verifier) = nested();
            verifier.writes(rib.table(), &installs(rib.table(), ["10.1.0.0/16"]), None).unwrap();
            let mut result = Ok(());
            apply(&mut rib, &step, |table, change| {
                result = verifier.writes(table, &[], Some(change))
            });
            assert!(result.unwrap_err().to_string().contains("10.1.0.0 is misrouted"));
        }
    }

    #[test]
    fn a_miss_counted_as_a_hit_is_caught() {
        let (rib, verifier) = nested();
        let address = [10, 0, 0, 1].into();
        assert_eq!(verifier.packet(rib.table(), address, false), Ok(()));
        assert!(matches!(
            verifier.packet(rib.table(), address, true),
            Err(Violation::Miscounted { .. })
        ));
    }
}
