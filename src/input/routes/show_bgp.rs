//! Parses `show ip bgp` and `show bgp ipv6`, as Cisco and FRR print them:
//!
//! ```text
//!    Network          Next Hop            Metric LocPrf Weight Path
//! * i10.0.0.0         192.0.2.1                0    100      0 64500 i
//! *>                  192.0.2.2                              0 64501 i
//! *> 2001:db8:1234:5678::/64
//!                     2001:db8::1                            0 64501 i
//! ```

use std::net::{IpAddr, Ipv4Addr};

use super::listing::{Found, Hops, LineError, Listing, Tables, is_prompt};
use super::values::NO_PREFIX;
use crate::input::Position;
use crate::table::Prefix;

/// A network starts before this column, and a next hop after it.
const NETWORK_ZONE: usize = 12;
const STATUS_CODES: &[u8] = b" *>=+#&%|sdhirSRmbfxactLVINUuelE";
#[rustfmt::skip]
const PROSE: [&str; 13] = [
    "BGP ", "Default local", "Status", "Nexthop codes", "Origin codes", "RPKI ", "Network ",
    "Displayed ", "Total number", "Processed ", "For address family", "Path type", "#",
];
const VPN: &str = "this is a BGP table of VPN routes; list one VRF, with `show ip bgp vrf NAME`";

pub fn recognises(line: &str) -> bool {
    let is_header = line.trim_start().starts_with("Network  ")
        && line.contains("Next Hop")
        && line.contains("LocPrf");
    is_header || line.trim_start().starts_with("*>")
}

#[derive(Default)]
pub struct ShowBgp {
    tables: Tables,
    network: Option<(Position, Prefix)>,
    best: Option<Hops>,
    /// Whether the best path's next hop is on a line still to come.
    awaits_hop: bool,
    /// Whether the text above the first row is over.
    in_rows: bool,
}

impl Listing for ShowBgp {
    fn line(&mut self, line: &str, at: Position, found: &mut Found) -> Result<(), LineError> {
        let text = line.trim_ascii();
        if text.starts_with("Route Distinguisher") {
            return Err(LineError::Refusal(VPN));
        }
        if text.starts_with("BGP table version") {
            self.end(found);
            self.tables.start_next();
            self.in_rows = false;
        }
        if text.is_empty() || PROSE.iter().any(|start| text.starts_with(start)) || is_prompt(line) {
            return Ok(());
        }
        let start = network_start(line.as_bytes());
        let split = line.split_at_checked(start.unwrap_or(NETWORK_ZONE.min(line.len())));
        let split = split.filter(|(status, _)| status.bytes().all(|c| STATUS_CODES.contains(&c)));
        let Some((status, rest)) = split else {
            self.end(found);
            let is_row = self.in_rows || text.contains('*') && start.is_some();
            return if is_row { Err("expected status codes and a path".into()) } else { Ok(()) };
        };
        let mut words = rest.split_ascii_whitespace();
        if start.is_some() {
            self.end(found);
            self.in_rows = true;
            self.network = Some((at, network(words.next().unwrap_or_default()).ok_or(NO_PREFIX)?));
        }
        if !status.trim_ascii().is_empty() {
            if self.network.is_none() && status.contains('>') {
                return Err("this path follows no network".into());
            }
            self.awaits_hop = status.contains('>') && self.best.is_none();
        }
        if self.awaits_hop
            && let Some(word) = words.next()
        {
            self.awaits_hop = false;
            self.best = Some(next_hop(word));
        }
        Ok(())
    }

    fn end(&mut self, found: &mut Found) {
        let best = self.best.take().or(std::mem::take(&mut self.awaits_hop).then(Hops::default));
        self.tables.settle(self.network.take(), best, found);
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
    Some(group.unwrap_or(first))
}

/// A network without a length has that of its class.
fn network(text: &str) -> Option<Prefix> {
    let Ok(address) = text.parse::<Ipv4Addr>() else { return text.parse().ok() };
    let length = match address.octets() {
        [0, 0, 0, 0] => 0,
        [..128, ..] => 8,
        [128..192, ..] => 16,
        [192..224, ..] => 24,
        _ => return None,
    };
    Prefix::new(address.into(), length).filter(|prefix| prefix.first() == address)
}

/// FRR adds `(hostname)` or `@vrf`, and shows an interface for an unnumbered peer.
fn next_hop(word: &str) -> Hops {
    let word = word.split(['(', '@', '<']).next().unwrap_or(word);
    match word.parse::<IpAddr>() {
        Ok(address) if address.is_unspecified() => Hops::named("local"),
        Err(_) if !word.starts_with(char::is_alphabetic) => Hops::default(),
        _ => Hops::named(word),
    }
}
