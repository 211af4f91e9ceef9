//! The entries at the end of a replay, as routes.

use std::net::IpAddr;

use crate::export::{Abilities, RibOut, Route};
use crate::switch::{Action, Refusal, Switch};
use crate::table::Table;

#[derive(Clone, Debug)]
pub struct Export {
    pub abilities: Abilities,
    pub miss_next_hops: Vec<IpAddr>,
}

impl Export {
    /// With a warning if entries that forward had to be left out.
    pub(super) fn routes(
        &self,
        switch: &Switch,
        table: &Table,
    ) -> Result<(Vec<Route>, Option<String>), Refusal> {
        let mut rib_out = RibOut::new(self.abilities, &self.miss_next_hops, switch.capacity());
        rib_out.take_changes(switch, table)?;
        let forwarding = switch.iter().filter(|entry| matches!(entry.action, Action::Forward(_)));
        let mut left_out = forwarding.map(|entry| entry.prefix).filter(|&it| !rib_out.forwards(it));
        let warning = left_out.next().map(|first| {
            format!(
                "entries left out of the export, since it cannot express them or an entry inside \
                 them: {} (first: {first}); check their next hops, and --miss-next-hop",
                1 + left_out.count()
            )
        });
        Ok((rib_out.routes(table), warning))
    }
}
