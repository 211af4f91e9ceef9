//! Parses `show ip bgp` and `show bgp ipv6`, as Cisco, FRR and Arista print them:
//!
//! ```text
//!    Network          Next Hop            Metric LocPrf Weight Path
//! * i10.0.0.0         192.0.2.1                0    100      0 64500 i
//! *>                  192.0.2.2                              0 64501 i
//! *> 2001:db8:1234:5678::/64
//!                     2001:db8::1                            0 64501 i
//! ```

use std::net::{IpAddr, Ipv4Addr};

use crate::input::Position;
use crate::input::routes::found::{Found, NO_HOP, Parser, Rank};
use crate::input::routes::values::{self, NO_PREFIX};
use crate::input::text::header;
use crate::input::text::lines::{Head, LineError};
use crate::input::text::sheet::is_address;
use crate::table::Prefix;

/// A network starts before this column, and a next hop after it.
const NETWORK_ZONE: usize = 14;
const STATUS_CODES: &[u8] = b" *>=+#&%|?sdhirSRmbfxactLVINUuelEq";
#[rustfmt::skip]
const PROSE: [&str; 15] = [
    "BGP ", "Default local", "Status", "Nexthop codes", "Origin codes", "RPKI ", "Network ",
    "Displayed ", "Total number", "Processed ", "Path type", "#", "Route status", "Router ident",
    "Route Distinguisher",
];
/// What stands before the name of a VRF in a heading.
const HEADINGS: [&str; 4] =
    ["BGP routing table information for VRF ", "BGP VRF ", "VRF: ", "Instance "];
const FOREIGN_FAMILIES: [&str; 5] = ["multicast", "l2vpn", "flowspec", "label", "mdt"];

pub fn parser(head: &Head) -> Option<Box<dyn Parser>> {
    let is_header = |line: &str| {
        line.trim_start().starts_with("Network ")
            && (line.contains("LocPrf") || line.contains("LocPref"))
    };
    head.find(|line| is_header(line) || line.trim_start().starts_with("*>"))?;
    // "e" is for external on NX-OS, and "c" for compressed on IOS.
    let multipath: &[char] = match (
        head.find(|line| line.contains("LocPref")),
        head.find(|it| it.contains("Contributing")),
    ) {
        (_, Some(_)) => &['c'],
        (Some(_), None) => &['e', 'E'],
        (None, None) => &['=', 'm', '|'],
    };
    Some(Box::new(ShowBgp { multipath, ..ShowBgp::default() }))
}

#[derive(Default)]
struct ShowBgp {
    /// The status codes of a path that is used beside the best one.
    multipath: &'static [char],
    /// The VRF of the last heading, which a route distinguisher overrides for a while.
    vrf: String,
    is_foreign_family: bool,
    is_vpn: bool,
    /// Whether an active path's next hop is on a line still to come.
    awaits_hop: bool,
    /// Whether the text above the first row is over.
    in_rows: bool,
}

impl ShowBgp {
    /// Takes note of a line that tells which table follows, and returns whether it is one.
    fn heading(&mut self, text: &str, found: &mut Found) -> bool {
        let name =
            |rest: &str| rest.split([',', ':', ' ', ')']).next().unwrap_or_default().to_owned();
        let vrf = HEADINGS.iter().find_map(|start| text.strip_prefix(start));
        let family = text.split_once("ddress family").or_else(|| text.split_once("ddress Family"));
        if let Some(distinguisher) = text.strip_prefix("Route Distinguisher:") {
            let vrf = distinguisher.split_once("vrf ").or_else(|| distinguisher.split_once("VRF "));
            self.is_vpn = vrf.inspect(|(_, rest)| found.vrfs.announce(&name(rest))).is_none();
        } else if vrf.is_some() || family.is_some() {
            let family = family.map(|(_, rest)| rest.to_lowercase()).unwrap_or_default();
            self.is_foreign_family = FOREIGN_FAMILIES.iter().any(|it| family.contains(it));
            (self.is_vpn, self.in_rows) = (false, false);
            found.vrfs.enter(&self.vrf);
            if let Some(rest) = vrf {
                self.vrf = name(rest);
                found.vrfs.announce(&self.vrf);
            }
        } else if text.starts_with("BGP table version") {
            self.in_rows = false;
            // FRR names the VRF only where it lists several.
            let id = text.split_once("vrf id ").map(|it| it.1).filter(|&id| id != "0");
            if let Some(id) = id.filter(|_| self.vrf.is_empty()) {
                found.vrfs.enter_unless_commanded(id);
            }
        } else {
            return false;
        }
        found.close();
        true
    }
}

impl Parser for ShowBgp {
    fn line(&mut self, line: &str, at: Position, found: &mut Found) -> Result<(), LineError> {
        let text = line.trim_ascii();
        if let Some(titles) = text.strip_prefix("Network  ")
            && !header::name(titles).starts_with("nexthop")
        {
            let cause = "this BGP listing has no next hops beside its networks; give the output of `show ip bgp`";
            return Err(LineError::Refusal(cause.into()));
        } else if text.is_empty()
            || text.starts_with(char::is_uppercase) && self.heading(text, found)
            || PROSE.iter().any(|start| text.starts_with(start))
        {
            return Ok(());
        }
        let start = network_start(line.as_bytes());
        let split = line.split_at_checked(start.unwrap_or(NETWORK_ZONE.min(line.len())));
        let split = split.filter(|(status, _)| status.bytes().all(|c| STATUS_CODES.contains(&c)));
        let Some((status, rest)) = split.filter(|_| self.in_rows || start.is_some()) else {
            found.close();
            let is_row = self.in_rows || text.contains('*') && start.is_some();
            return if is_row { Err("expected status codes and a path".into()) } else { Ok(()) };
        };
        self.in_rows = true;
        let mut words = rest.split_ascii_whitespace();
        // Where blanks were squeezed, a next hop stands this early too, but a number follows it.
        let mut ahead = words.clone();
        let is_hop = ahead.next().is_some_and(is_address)
            && ahead.next().is_some_and(|it| it.parse::<u32>().is_ok());
        let has_network = start.is_some() && !is_hop;
        if self.is_vpn || self.is_foreign_family {
            if has_network {
                found.note(at, "VPN routes of no VRF, and routes of other families, skipped");
            }
            return Ok(());
        }
        if has_network {
            let prefix = network(words.next().unwrap_or_default());
            let prefix = prefix.ok_or(NO_PREFIX).inspect_err(|_| found.close())?;
            found.resume(at, prefix);
        }
        if !status.trim_ascii().is_empty() {
            self.awaits_hop = status.contains('>') || status.contains(self.multipath);
            if self.awaits_hop {
                found.path(Some(Rank::default()))?;
            }
        }
        if self.awaits_hop
            && let Some(word) = words.next()
        {
            self.awaits_hop = false;
            next_hop(word, found)?;
        }
        Ok(())
    }

    fn end(&mut self, _: &mut Found) {
        *self = Self { multipath: self.multipath, ..Self::default() };
    }

    fn name(&self) -> String {
        "`show ip bgp`".into()
    }
}

/// Where the network starts. Status codes touch it, and some of them are hexadecimal digits.
fn network_start(line: &[u8]) -> Option<usize> {
    let first = line.iter().take(NETWORK_ZONE).position(|&c| c.is_ascii_digit() || c == b':')?;
    let end = first + line[first..].iter().take_while(|c| c.is_ascii_hexdigit()).count();
    let group = end.checked_sub(4).filter(|&start| {
        start < first
            && line.get(end) == Some(&b':')
            && line[start..end].iter().all(u8::is_ascii_hexdigit)
    });
    // The third code is the type of the path on NX-OS.
    let third = line[..first].iter().position(|&c| c == b'*').unwrap_or(0) + 2;
    Some(group.map_or(first, |start| {
        start + usize::from(start == third && b"ace".contains(&line[start]))
    }))
}

fn network(text: &str) -> Option<Prefix> {
    let Ok(address) = text.parse::<Ipv4Addr>() else { return text.parse().ok() };
    values::classful(address).filter(|prefix| prefix.first() == address)
}

/// FRR adds `(hostname)` or `@vrf`, and shows an interface for an unnumbered peer.
fn next_hop(word: &str, found: &mut Found) -> Result<(), &'static str> {
    let word = word.split(['(', '@', '<']).next().unwrap_or(word);
    match word.parse::<IpAddr>() {
        Ok(address) if !address.is_unspecified() => found.via(Some(address), None),
        Err(_) if word.starts_with(char::is_alphabetic) => found.label(word),
        Err(_) if word != "-" => Err(NO_HOP),
        _ => found.label("local"),
    }
}
