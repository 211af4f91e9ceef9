//! Parses `birdc show route`, with or without `all`. BIRD 1 puts the next hop on the path's
//! line, and later versions below it:
//!
//! ```text
//! 10.0.0.0/8   via 192.0.2.1 on eth0 [peer 12:00:00] * (100) [AS64500i]
//! 11.0.0.0/8   unicast [peer 12:00:00] * (100) [AS64500i]
//!     via 192.0.2.1 on eth0
//! ```

use crate::input::Position;
use crate::input::routes::found::{Found, Parser, Rank};
use crate::input::routes::values::{NO_PREFIX, gateway};
use crate::input::text::lines::{Head, LineError};
use crate::table::Prefix;

const KINDS: [&str; 7] =
    ["unicast", "via", "dev", "multipath", "blackhole", "unreachable", "prohibited"];

pub fn parser(head: &Head) -> Option<Box<dyn Parser>> {
    head.find(recognises).map(|_| Box::new(Bird) as _)
}

fn recognises(line: &str) -> bool {
    let mut words = line.split_ascii_whitespace();
    let is_route = words.next().is_some_and(|word| word.parse::<Prefix>().is_ok())
        && words.next().is_some_and(|word| KINDS.contains(&word))
        && line.contains(" [")
        && line.contains(" (");
    is_route || (line.starts_with("BIRD ") && line.trim_end().ends_with("ready."))
}

struct Bird;

impl Parser for Bird {
    fn line(&mut self, line: &str, at: Position, found: &mut Found) -> Result<(), LineError> {
        let mut rest = line.trim_ascii();
        let first = rest.split_ascii_whitespace().next().unwrap_or("#");
        let prefix = first.parse::<Prefix>().ok();
        if first.starts_with('#') {
            return Ok(());
        } else if prefix.is_some() {
            rest = &rest[first.len()..];
        } else if !line.starts_with([' ', '\t']) {
            found.close();
            if let Some(table) = rest.strip_prefix("Table ") {
                found.vrfs.is_per_family = true;
                found.vrfs.announce(table.trim_end_matches(':'));
            }
            let is_total = first.parse::<u64>().is_ok() && rest.contains(" routes");
            let is_prose = is_total || matches!(first, "Table" | "BIRD" | "Access" | "Total:");
            return if is_prose { Ok(()) } else { Err(NO_PREFIX.into()) };
        }
        let (path, details) = rest.split_once('[').unzip();
        let mut words = path.unwrap_or(rest).split_ascii_whitespace();
        let kind = words.next().filter(|kind| KINDS.contains(kind));
        match (prefix, kind) {
            (Some(prefix), kind) => {
                found.start(at, prefix);
                kind.ok_or("expected a path after the prefix")?;
            }
            // An attribute.
            (None, None) => return Ok(()),
            (None, Some(_)) => {}
        }
        if let Some(details) = details {
            // "!" marks a best path that the kernel has refused.
            let mark = details.split_once(']').map(|(_, after)| after.trim_ascii_start());
            found
                .path(mark.is_some_and(|mark| mark.starts_with(['*', '!'])).then(Rank::default))?;
        }
        Ok(match kind {
            Some("via") => found.via(Some(gateway(words.next())?), words.nth(1)),
            Some("dev") => found.via(None, words.next()),
            Some("unicast" | "multipath") | None => Ok(()),
            Some(rejection) => found.label(rejection),
        }?)
    }

    fn name(&self) -> String {
        "BIRD's `show route`".into()
    }
}
