//! Parses `birdc show route`, with or without `all`. BIRD 1 puts the next hop on the path's
//! line, and later versions below it:
//!
//! ```text
//! 10.0.0.0/8   via 192.0.2.1 on eth0 [peer 12:00:00] * (100) [AS64500i]
//! 11.0.0.0/8   unicast [peer 12:00:00] * (100) [AS64500i]
//!     via 192.0.2.1 on eth0
//! ```

use super::listing::{Found, Hops, LineError, Listing, Tables, gateway, is_prompt};
use super::values::NO_PREFIX;
use crate::input::Position;
use crate::table::Prefix;

const KINDS: [&str; 7] =
    ["unicast", "via", "dev", "multipath", "blackhole", "unreachable", "prohibited"];

pub fn recognises(line: &str) -> bool {
    let mut words = line.split_ascii_whitespace();
    let is_route = words.next().is_some_and(|word| word.parse::<Prefix>().is_ok())
        && words.next().is_some_and(|word| KINDS.contains(&word))
        && line.contains(" [")
        && line.contains(" (");
    is_route || (line.starts_with("BIRD ") && line.trim_end().ends_with("ready."))
}

#[derive(Default)]
pub struct Bird {
    tables: Tables,
    network: Option<(Position, Prefix)>,
    best: Option<Hops>,
    /// Whether the lines at hand describe the best path.
    in_best: bool,
}

impl Listing for Bird {
    fn line(&mut self, line: &str, at: Position, found: &mut Found) -> Result<(), LineError> {
        let mut rest = line.trim_ascii();
        let first = rest.split_ascii_whitespace().next().unwrap_or("#");
        if first.starts_with('#') {
            return Ok(());
        }
        let prefix = first.parse::<Prefix>();
        if prefix.is_ok() || !line.starts_with([' ', '\t']) {
            self.end(found);
            let is_total = first.parse::<u64>().is_ok() && rest.contains(" routes");
            match prefix {
                Ok(prefix) => self.network = Some((at, prefix)),
                _ if first == "Table" => self.tables.start_next(),
                _ if matches!(first, "BIRD" | "Access" | "Total:")
                    || is_total
                    || is_prompt(line) => {}
                _ => return Err(NO_PREFIX.into()),
            }
            if self.network.is_none() {
                return Ok(());
            }
            rest = &rest[first.len()..];
        }
        let (path, details) = rest.split_once('[').unzip();
        let mut words = path.unwrap_or(rest).split_ascii_whitespace();
        let kind = words.next().unwrap_or_default();
        if !KINDS.contains(&kind) {
            // An attribute, unless it stands beside the prefix.
            let is_new = self.network.take_if(|(start, _)| *start == at).is_some();
            return if is_new { Err("expected a path after the prefix".into()) } else { Ok(()) };
        }
        if let Some(details) = details {
            // "!" marks a best path that the kernel has refused.
            let mark = details.split_once(']').map(|(_, after)| after.trim_ascii_start());
            self.in_best =
                self.best.is_none() && mark.is_some_and(|mark| mark.starts_with(['*', '!']));
            if self.in_best {
                self.best = Some(Hops::default());
            }
        }
        let Some(hops) = self.best.as_mut().filter(|_| self.in_best) else { return Ok(()) };
        match kind {
            "via" => hops.add(Some(gateway(words.next())?), words.nth(1))?,
            "dev" => hops.add(None, words.next())?,
            "unicast" | "multipath" => {}
            _ => *hops = Hops::named(kind),
        }
        Ok(())
    }

    fn end(&mut self, found: &mut Found) {
        self.tables.settle(self.network.take(), self.best.take(), found);
    }
}
