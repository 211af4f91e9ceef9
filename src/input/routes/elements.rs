//! Parses the lines of `bgpreader` and `bgpkit-parser`, which give a BGP element each:
//!
//! ```text
//! R or U|R, A, W or S|time|project|collector|[router|its address|]peer AS|peer|prefix|next hop|AS path|...
//! A or W|time|peer|peer AS|prefix|AS path|[origin AS|]origin|next hop|local pref|MED|...
//! ```

use std::str::FromStr;

use super::bgpdump::{NO_TIME, origin, with_as_path};
use super::update::Update;
use crate::input::text::time;
use crate::table::{Path, Peer, RouteEvent};

const ESTABLISHED: &str = "ESTABLISHED";
const PSV_HEADER: &str = "type|timestamp|peer_ip|";

/// The fields that hold each value.
struct Places {
    kind: usize,
    time: usize,
    peer: usize,
    asn: usize,
    prefix: usize,
    as_path: usize,
    next_hop: usize,
    /// Whether the origin comes before the next hop, and the local preference and the MED after it.
    has_attributes: bool,
}

#[rustfmt::skip]
const BGPREADER_1: Places = Places { kind: 1, time: 2, asn: 5, peer: 6, prefix: 7, next_hop: 8, as_path: 9, has_attributes: false };
const BGPREADER_2: Places =
    Places { asn: 7, peer: 8, prefix: 9, next_hop: 10, as_path: 11, ..BGPREADER_1 };
#[rustfmt::skip]
const BGPKIT: Places = Places { kind: 0, time: 1, peer: 2, asn: 3, prefix: 4, as_path: 5, next_hop: 7, has_attributes: true };
const BGPKIT_PSV: Places = Places { next_hop: 8, ..BGPKIT };

/// The program that wrote `line`, if it is one of the two.
pub fn program(line: &str) -> Option<&'static str> {
    match line.as_bytes() {
        [b'R' | b'U', b'|', b'A'..=b'Z', b'|', b'0'..=b'9', ..] => Some("`bgpreader`"),
        [b'A' | b'W', b'|', b'0'..=b'9', ..]
            if time::seconds(line.split('|').nth(1)?).is_some() =>
        {
            Some("`bgpkit-parser`")
        }
        _ => line.starts_with(PSV_HEADER).then_some("`bgpkit-parser`"),
    }
}

/// `None` if it changes no route.
pub fn parse(line: &str) -> Result<Option<Update>, &'static str> {
    let fields: Vec<_> = line.split('|').collect();
    let field = |at: usize| fields.get(at).copied().ok_or("the line has too few fields");
    let places = match fields[0] {
        "type" => return Ok(None),
        // The start, a middle part or the end of a dump.
        "R" | "U" if matches!(field(1)?, "B" | "M" | "E") => return Ok(None),
        "R" | "U" if field(BGPREADER_2.asn)?.parse::<u32>().is_ok() => BGPREADER_2,
        "R" | "U" => BGPREADER_1,
        _ if field(BGPKIT.next_hop).is_ok_and(|text| origin(text).is_ok()) => BGPKIT_PSV,
        _ => BGPKIT,
    };
    let time = Some(time::seconds(field(places.time)?).ok_or(NO_TIME)?);
    let peer = Peer {
        address: field(places.peer)?.parse().map_err(|_| "the peer's address is malformed")?,
        asn: field(places.asn)?.parse().map_err(|_| "the peer's AS is malformed")?,
    };
    let prefix = || field(places.prefix)?.parse().map_err(|_| "the prefix is malformed");
    let event = match (field(places.kind)?, &fields[..]) {
        ("R" | "A", _) => {
            let mut path = with_as_path(field(places.as_path)?, peer)?;
            path.next_hop = optional(field(places.next_hop)?, "the next hop is malformed")?;
            if places.has_attributes {
                let code = Some(field(places.next_hop - 1)?).filter(|text| !text.is_empty());
                path = Path {
                    origin: origin(code.unwrap_or("INCOMPLETE"))?,
                    local_pref: optional(
                        field(places.next_hop + 1)?,
                        "the local preference is malformed",
                    )?,
                    med: optional(field(places.next_hop + 2)?, "the MED is malformed")?
                        .unwrap_or(0),
                    ..path
                };
            }
            RouteEvent::Announce { prefix: prefix()?, peer, path_id: 0, path }
        }
        ("W", _) => RouteEvent::Withdraw { prefix: prefix()?, peer, path_id: 0 },
        // A live stream does not know the state before.
        ("S", [.., ESTABLISHED | "" | "UNKNOWN", new]) if *new != ESTABLISHED => {
            RouteEvent::PeerDown { peer }
        }
        ("S", _) => return Ok(None),
        _ => return Err("expected R, A, W or S as the second field"),
    };
    Ok(Some(Update { time, event }))
}

fn optional<T: FromStr>(text: &str, complaint: &'static str) -> Result<Option<T>, &'static str> {
    (!text.is_empty()).then(|| text.parse().map_err(|_| complaint)).transpose()
}
