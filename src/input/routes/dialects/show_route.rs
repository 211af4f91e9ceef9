//! Parses `show ip route` and `show ipv6 route` of FRR, SONiC, Arista, and Cisco's IOS, IOS-XR and
//! NX-OS. A route is some codes and a destination. Each path follows on that line or on its own:
//!
//! ```text
//! B>* 10.0.0.0/8 [20/0] via 192.0.2.1, eth0, weight 1, 01:02:03
//!   *                   via 192.0.2.2, eth1, weight 1, 01:02:03
//! C        192.0.2.0/24 is directly connected, Vlan5
//! 11.0.0.0/8, ubest/mbest: 1/0
//!     *via 192.0.2.1, Eth1/1, [110/41], 2d03h, ospf-1, intra
//! ```

use std::net::IpAddr;

use super::phrase;
use crate::input::Position;
use crate::input::routes::found::{Found, Parser, Rank};
use crate::input::routes::values;
use crate::input::text::lines::{Head, LineError};
use crate::input::text::sheet::{is_address, is_address_or_prefix, is_among};
use crate::table::Prefix;

/// What stands before the name of a table in a heading that lacks the word VRF.
const HEADINGS: [&str; 2] = ["Routing Table: ", "IPv6 Routing Table - "];
/// What a line with a path alone starts with, after its flags.
const PATH_STARTS: [&str; 6] =
    ["via ", "[", "is directly", "directly", "unreachable", "connected by "];
/// What marks a path that carries no traffic: a backup or a dead one.
const UNUSED: [&str; 5] = ["(!)", " inactive", "backup via", "(hidden)", "[RPR]"];
/// What marks a path whose next hops follow as paths of their own.
const RESOLVED_BELOW: [&str; 3] = ["(recursive)", " tunnel index ", "via SR-TE Policy "];
const LONGEST_CODE: usize = 6;
/// A line that is indented by less, and is no path, ends the route above it.
const DETAIL_INDENT: usize = 4;

pub fn parser(head: &Head) -> Option<Box<dyn Parser>> {
    let starts = ["Codes: ", "Source Codes:", "Gateway of last resort", "IP Route Table for VRF"];
    let is_route = |line: &str| {
        let paths = ["] via ", "is directly connected", "ubest/mbest", ", vrf "];
        destination(line).is_some() && paths.iter().any(|sign| line.contains(sign))
    };
    head.find(|line| starts.iter().any(|start| line.starts_with(start)) || is_route(line))?;
    let is_selected = |line: &str| destination(line).is_some_and(|(codes, ..)| codes.contains('>'));
    let marks_selected =
        head.find(|line| line.contains("> - selected") || is_selected(line)).is_some();
    Some(Box::new(ShowRoute { marks_selected, ..ShowRoute::default() }))
}

#[derive(Default)]
struct ShowRoute {
    /// Whether losing routes are listed too, as by FRR.
    marks_selected: bool,
    /// Whether the route at hand is in use.
    is_selected: bool,
    /// Whether its paths are in use only with a star, as on NX-OS.
    marks_paths: bool,
    /// Whether its paths name the router's own address as their gateway.
    is_attached: bool,
    /// A class, and the length of its subnets, which IOS then leaves out.
    subnets: Option<(Prefix, u8)>,
    /// The place, the flags and the text of a path that the next line may go on with.
    wrapped: Option<(Position, String, String)>,
    /// Whether the last path was one that overrides the next hop above it.
    is_override: bool,
}

/// Splits the line of a route into its codes, its destination and the rest.
fn destination(line: &str) -> Option<(&str, &str, &str)> {
    let mut start = 0;
    for word in line.split(' ') {
        // SONiC leaves no blank after the codes.
        let address = word.rsplit(['*', '>']).next()?.trim_end_matches(',');
        if is_address_or_prefix(address) {
            let codes = start + word.trim_end_matches(',').len() - address.len();
            return Some((&line[..codes], address, &line[start + word.len()..]));
        } else if word.len() > LONGEST_CODE || word.ends_with("via") || word.contains('/') {
            return None;
        }
        start += word.len() + 1;
    }
    None
}

/// The table that `text` is the heading of. Each look-alike of IOS words that its own way.
fn vrf(text: &str) -> Option<&str> {
    let rest = HEADINGS.iter().find_map(|start| text.strip_prefix(start));
    let is_prose = text.contains(" - ") || text.starts_with(['\'', '%', '!', '(']);
    let mut words = rest.unwrap_or(text).split([' ', '"', ':', '=', '[', ']', ',', '(', ')']);
    if rest.is_none() {
        words.find(|word| word.eq_ignore_ascii_case("vrf")).filter(|_| !is_prose)?;
    }
    let words = Vec::from_iter(words.filter(|word| !is_among(word, &["", "name"])));
    Some(match words[..] {
        ["default", "table", number] if number != "254" => number,
        [_, "entries"] if rest.is_some() => "",
        ["all"] | [] => return None,
        [name, ..] => name,
    })
}

impl ShowRoute {
    /// The prefix that `text` stands for, and `rest` without any netmask.
    fn prefix<'a>(&self, text: &str, rest: &'a str) -> Option<(Prefix, &'a str)> {
        let Ok(IpAddr::V4(address)) = text.parse() else {
            return Some((values::prefix(text).ok()?, rest));
        };
        let (mask, after) = rest.trim_start().split_once(' ').unwrap_or((rest.trim_start(), ""));
        if is_address(mask) {
            return Some((values::with_length(text, mask)?, after));
        }
        let subnets = self.subnets.filter(|(class, _)| class.contains(address.into()));
        let prefix = subnets
            .map_or(values::classful(address), |(_, length)| Prefix::new(address.into(), length));
        Some((prefix.filter(|prefix| prefix.first() == address)?, rest))
    }

    fn path(&mut self, flags: &str, text: &str, found: &mut Found) -> Result<(), &'static str> {
        let is_backup = flags.split_whitespace().any(|flag| flag == "b");
        let is_unused = is_backup
            || UNUSED.iter().any(|sign| text.contains(sign))
            || self.marks_paths && flags.trim() != "*";
        let follows_override = std::mem::replace(&mut self.is_override, text.contains("[NHO]"));
        if self.is_override && !follows_override {
            found.retract();
        }
        found.path((self.is_selected && !is_unused).then(Rank::default))?;
        if is_unused || RESOLVED_BELOW.iter().any(|sign| text.contains(sign)) {
            return Ok(());
        }
        // NX-OS names the next hop before the distance, and the protocol after it.
        let text = if self.marks_paths { text.split('[').next().unwrap_or(text) } else { text };
        phrase::next_hop(text, self.is_attached, found)
    }

    /// Takes a path, or holds it back if its line ends midway.
    fn start_path(
        &mut self,
        at: Position,
        flags: &str,
        text: &str,
        found: &mut Found,
    ) -> Result<(), LineError> {
        if !text.ends_with(',') || self.marks_paths && text.contains('[') {
            return Ok(self.path(flags, text, found)?);
        }
        self.wrapped = Some((at, flags.into(), text.into()));
        Ok(())
    }
}

impl Parser for ShowRoute {
    fn line(&mut self, line: &str, at: Position, found: &mut Found) -> Result<(), LineError> {
        let text = line.trim_ascii();
        let (flags, path) = text.split_at(
            text.len() - text.trim_start_matches(['*', ' ', 'q', 'r', 'b', 't', 'o', '=']).len(),
        );
        let is_path = PATH_STARTS.iter().any(|start| path.starts_with(start))
            && !text.starts_with("[VRF")
            || text.starts_with("backup via");
        let route = destination(text).filter(|_| !is_path);
        let is_new = is_path && !(self.marks_paths && text.starts_with('[')) || route.is_some();
        if let Some((_, flags, start)) = self.wrapped.take_if(|_| !is_new && !text.is_empty()) {
            return self.start_path(at, &flags, &format!("{start} {text}"), found);
        }
        self.end(found);
        if is_path {
            self.start_path(at, flags, text, found)?;
        } else if let Some((codes, address, rest)) = route {
            if rest.contains(" subnetted") {
                let prefix = address.parse::<Prefix>().ok().filter(|_| !rest.contains("variably"));
                let class =
                    address.split('/').next().and_then(|it| values::classful(it.parse().ok()?));
                self.subnets = class.zip(prefix.map(Prefix::length));
                found.close();
                return Ok(());
            }
            let (prefix, rest) = self
                .prefix(address, rest)
                .ok_or(values::NO_PREFIX)
                .inspect_err(|_| found.close())?;
            let vrf = rest.strip_prefix(" vrf ").inspect(|name| found.vrfs.enter(name));
            found.resume(at, prefix);
            self.is_selected = codes.contains('>') || !self.marks_selected;
            (self.marks_paths, self.is_attached) =
                (rest.contains("ubest/mbest"), rest.contains(", attached"));
            if self.marks_paths {
                found.path((!rest.contains("mbest: 0/")).then(Rank::default))?;
            } else if vrf.is_none() {
                self.start_path(at, "", rest.trim_start(), found)?;
            }
        } else if text.starts_with("Gateway of last resort") {
            // This is all that IOS prints of a main table without routes.
            found.vrfs.current();
        } else if text.contains(" via ") && !text.starts_with('\'')
            || text.contains("directly connected")
        {
            found.close();
            return Err(values::NO_PREFIX.into());
        } else if !found.is_open() || line.len() - line.trim_start().len() < DETAIL_INDENT {
            found.vrfs.check_asic(text).map_err(LineError::Refusal)?;
            vrf(text).inspect(|name| found.vrfs.announce(name));
            // NX-OS wraps a long path to the margin.
            if !text.is_empty() && !self.marks_paths {
                found.close();
            }
        }
        Ok(())
    }

    fn end(&mut self, found: &mut Found) {
        if let Some((at, flags, text)) = self.wrapped.take()
            && let Err(reason) = self.path(&flags, &text, found)
        {
            found.fault(at, reason.into());
        }
    }

    fn name(&self) -> String {
        "`show ip route`".into()
    }
}
