//! Parses `show route` of Junos:
//!
//! ```text
//! red.inet.0: 1 destinations, 2 routes (1 active, 0 holddown, 0 hidden)
//! 10.0.0.0/8         *[BGP/170] 1d 00:10:00, localpref 100
//!                     >  to 192.0.2.1 via ge-0/0/0.0
//!                        to 192.0.2.2 via ge-0/0/1.0
//!                     [Static/200] 2w1d 03:00:00
//!                        Discard
//! ```

use crate::input::Position;
use crate::input::routes::found::{BLACKHOLE, Found, OTHER_TABLE, Parser, Rank, UNREACHABLE};
use crate::input::routes::values::{NO_PREFIX, gateway};
use crate::input::text::lines::{Head, LineError};
use crate::input::text::sheet::is_prefix;

pub fn parser(head: &Head) -> Option<Box<dyn Parser>> {
    let is_route =
        |line: &str| line.split_once("*[").is_some_and(|(start, _)| is_prefix(start.trim()));
    head.find(|line| table(line).is_some() || is_route(line)).map(|_| Box::<Junos>::default() as _)
}

fn table(line: &str) -> Option<&str> {
    line.split_once(": ").filter(|(_, rest)| rest.contains(" destinations, ")).map(|it| it.0.trim())
}

#[derive(Default)]
struct Junos {
    /// Whether the table at hand is for labels, multicast or VPNs.
    is_foreign: bool,
}

impl Parser for Junos {
    fn line(&mut self, line: &str, at: Position, found: &mut Found) -> Result<(), LineError> {
        if let Some(name) = table(line) {
            let instance = name.strip_suffix("inet.0").or_else(|| name.strip_suffix("inet6.0"));
            self.is_foreign = instance.is_none();
            match instance.map(|it| it.trim_end_matches('.')) {
                Some("") => found.vrfs.announce("master"),
                other => other.into_iter().for_each(|name| found.vrfs.announce(name)),
            }
            return Ok(());
        }
        // A prefix of 19 characters touches the mark of its first path.
        let (start, path) = line.split_at(line.find(['*', '+', '#', '@', '[']).unwrap_or(0));
        let words = [start, path].into_iter().flat_map(|part| part.split([' ', ',', '\t']));
        let mut words: Vec<_> = words.filter(|word| !word.is_empty()).collect();
        let first = words.first().map_or("", |word| word.trim_end_matches('-'));
        if is_prefix(first) || line.starts_with(|c: char| c.is_ascii_digit()) {
            found.close();
            if self.is_foreign {
                found.note(at, OTHER_TABLE);
            } else {
                found.start(at, first.parse().map_err(|_| NO_PREFIX)?);
                words.remove(0);
            }
        }
        Ok(match words.strip_prefix(&[">"]).unwrap_or(&words) {
            _ if self.is_foreign => Ok(()),
            // "@" is the best path for routing, which forwards only if no other is marked "#".
            [first, ..] if first.contains('[') => {
                let is_active = first.starts_with(['*', '+', '#', '@']);
                found.path(
                    is_active
                        .then(|| Rank { is_standby: first.starts_with('@'), ..Rank::default() }),
                )
            }
            _ if line.contains("label-switched-path Bypass") => Ok(()),
            ["to", "table", name, ..] => found.label(name),
            ["Discard"] | ["to", "Discard"] => found.label(BLACKHOLE),
            ["Reject"] | ["to", "Reject"] => found.label(UNREACHABLE),
            ["Local" | "Receive" | "MultiRecv"] | ["to", "Receive"] => found.label("local"),
            ["to", address, rest @ ..] => {
                found.via(Some(gateway(Some(address))?), rest.get(1).copied())
            }
            // The names of interfaces are in lower case, unlike the kinds of next hop.
            ["via", name, ..] | ["Local", "via", name] => {
                found.via(None, Some(*name).filter(|name| name.starts_with(char::is_lowercase)))
            }
            _ => Ok(()),
        }?)
    }

    fn name(&self) -> String {
        "Junos's `show route`".into()
    }
}
