//! Parses the lines of `bgpdump -m`:
//!
//! ```text
//! kind|time|A or B|peer|peer AS|prefix|[path id|]AS path|origin|next hop|local pref|MED|...
//! kind|time|W|peer|peer AS|prefix[|path id]
//! kind|time|STATE|peer|peer AS|old state|new state
//! ```

use std::net::{IpAddr, Ipv4Addr};
use std::str::FromStr;

use super::update::Update;
use crate::input::text::time;
use crate::table::{Origin, Path, Peer, RouteEvent};
use crate::wire::bgp::AsPathSummary;

pub const NO_TIME: &str = "the time is not in seconds since 1970";
const ESTABLISHED: u16 = 6;
/// What bgpdump prints for a route without a next hop.
const NO_NEXT_HOP: IpAddr = IpAddr::V4(Ipv4Addr::BROADCAST);

pub fn recognises(line: &str) -> bool {
    line.starts_with("BGP4MP") || line.starts_with("TABLE_DUMP")
}

/// What is left of the line, unless its last field has been taken.
struct FieldReader<'a>(Option<&'a str>);

impl<'a> FieldReader<'a> {
    fn text(&mut self) -> Result<&'a str, &'static str> {
        let rest = self.0.ok_or("the bgpdump line has too few fields")?;
        // On fields this short, `split` takes twice as long.
        let end = rest.bytes().position(|byte| byte == b'|').unwrap_or(rest.len());
        self.0 = rest.get(end + 1..);
        Ok(&rest[..end])
    }

    fn parse<T: FromStr>(&mut self, complaint: &'static str) -> Result<T, &'static str> {
        self.text()?.parse().map_err(|_| complaint)
    }
}

/// Whether `line` is a message that the collector itself sent.
pub fn is_sent(line: &str) -> bool {
    line.split('|').next().is_some_and(|kind| kind.trim_end_matches("_AP").ends_with("_LOCAL"))
}

/// `None` if it changes no route.
pub fn parse(line: &str) -> Result<Option<Update>, &'static str> {
    let mut fields = FieldReader(Some(line));
    let kind = fields.text()?;

    let time = time::seconds(fields.text()?).ok_or(NO_TIME)?;
    let action = fields.text()?;
    let peer = Peer {
        address: fields.parse("the peer's address is malformed")?,
        asn: fields.parse("the peer's AS is malformed")?,
    };
    let event = match action {
        "A" | "B" | "W" => {
            let prefix = fields.parse("the prefix is malformed")?;
            let has_id = kind.ends_with("_AP");
            let path_id = if has_id { fields.parse("the path id is malformed")? } else { 0 };
            if action == "W" {
                RouteEvent::Withdraw { prefix, peer, path_id }
            } else {
                RouteEvent::Announce { prefix, peer, path_id, path: parse_path(fields, peer)? }
            }
        }
        "STATE" => {
            let old: u16 = fields.parse("the old state is malformed")?;
            let new: u16 = fields.parse("the new state is malformed")?;
            if old != ESTABLISHED || new == ESTABLISHED {
                return Ok(None);
            }
            RouteEvent::PeerDown { peer }
        }
        _ => return Err("expected A, B, W or STATE as the third field"),
    };
    Ok(Some(Update { time: Some(time), event }))
}

fn parse_path(mut fields: FieldReader, peer: Peer) -> Result<Path, &'static str> {
    let path = with_as_path(fields.text()?, peer)?;
    let origin = origin(fields.text()?)?;
    let next_hop = fields.parse("the next hop is malformed")?;
    Ok(Path {
        next_hop: (next_hop != NO_NEXT_HOP).then_some(next_hop),
        local_pref: Some(fields.parse("the local preference is malformed")?),
        origin,
        med: fields.parse("the MED is malformed")?,
        ..path
    })
}

pub fn origin(text: &str) -> Result<Origin, &'static str> {
    match text {
        "IGP" => Ok(Origin::Igp),
        "EGP" => Ok(Origin::Egp),
        "INCOMPLETE" => Ok(Origin::Incomplete),
        _ => Err("expected IGP, EGP or INCOMPLETE as the origin"),
    }
}

/// A path with no other attribute.
pub fn with_as_path(text: &str, peer: Peer) -> Result<Path, &'static str> {
    let AsPathSummary { length, first_as, next_as, origin_as, .. } =
        parse_as_path(text, peer.asn).ok_or("the AS path is malformed")?;
    Ok(Path { as_path_len: length, first_as, next_as, origin_as, ..Path::BARE })
}

/// Sets are written `{1,2}`, and confederation segments `(1 2)` and `[1,2]`.
fn parse_as_path(text: &str, peer_asn: u32) -> Option<AsPathSummary> {
    let mut summary = AsPathSummary::new(peer_asn);
    let mut rest = text.trim_ascii_start();
    while let Some(first) = rest.bytes().next() {
        let after = match first {
            b'(' => rest.split_once(')')?.1,
            b'[' => rest.split_once(']')?.1,
            b'{' => {
                let (set, after) = rest[1..].split_once('}')?;
                let mut members = set.split(',').map(|asn| asn.parse::<u32>().ok());
                summary.push_set(members.try_fold(u32::MAX, |lowest, asn| Some(lowest.min(asn?)))?);
                after
            }
            _ => {
                let (asn, after) = rest.split_once(' ').unwrap_or((rest, ""));
                summary.push(asn.parse().ok()?);
                after
            }
        };
        rest = after.trim_ascii_start();
    }
    Some(summary)
}
