//! The output of routers: a file for each dialect, and the tables that tell them apart.
//!
//! A dialect that has a header above columns needs no file, only its names in [`super::columns`].

mod bird;
mod ip_json;
mod ip_route;
mod junos;
mod kernel;
mod phrase;
mod router_json;
mod routeros;
mod show_bgp;
mod show_route;

use super::found::{Found, Parser};
use crate::input::InputError;
use crate::input::log::Log;
use crate::input::stream::Stream;
use crate::input::text::lines::{Head, Unread};

/// Parses one layout of JSON.
pub trait JsonParser: Send {
    /// Reads about one route. Returns false at the end.
    fn read(
        &mut self,
        stream: &mut Stream,
        found: &mut Found,
        log: &mut Log,
    ) -> Result<bool, InputError>;

    /// What the file was taken for.
    fn name(&self) -> &'static str;
}

/// Gives a parser if the head is in its dialect.
type Dialect = fn(&Head) -> Option<Box<dyn Parser>>;

/// The first that fits is taken.
const DIALECTS: [Dialect; 6] = [
    bird::parser,
    junos::parser,
    routeros::parser,
    show_bgp::parser,
    show_route::parser,
    ip_route::parser,
];

const CEF_BLOCKS: &str = "a CEF table with a block for each prefix, as of `show ipv6 cef`";
const PAN_OS: &str = "a table of Palo Alto's PAN-OS";

#[rustfmt::skip]
pub const UNREAD: &[Unread] = &[
    Unread { signs: &["DST-ADDRESS", "GATEWAY"], name: "a RouterOS table in columns", instead: "/ip route print terse without-paging" },
    Unread { signs: &["add ", " gateway="], name: "a RouterOS configuration", instead: "/ip route print terse without-paging" },
    Unread { signs: &[" entr", " announced)"], name: "Junos's detailed list of routes", instead: "show route | no-more" },
    Unread { signs: &["A ", "Destination", " Prf "], name: "Junos's terse list of routes", instead: "show route | no-more" },
    Unread { signs: &["Destination", " RtRef "], name: "Junos's forwarding table", instead: "show route | no-more" },
    Unread { signs: &["Routing entry for "], name: "the detail of single routes", instead: "show ip route" },
    Unread { signs: &["BGP routing table entry for "], name: "the detail of single BGP routes", instead: "show ip bgp" },
    Unread { signs: &["CEF", "Table"], name: "the detail of a CEF table", instead: "show ip cef" },
    Unread { signs: &["^  nexthop ", "! via ", "! dev "], name: CEF_BLOCKS, instead: "show ipv6 route" },
    Unread { signs: &["^  attached to "], name: CEF_BLOCKS, instead: "show ipv6 route" },
    Unread { signs: &["^  receive for "], name: CEF_BLOCKS, instead: "show ipv6 route" },
    Unread { signs: &["^IPv", " routes for table "], name: "NX-OS's `show forwarding`", instead: "show ip route" },
    Unread { signs: &["^Prefix ", "| Next-hop", "| Labels"], name: "NX-OS's `show forwarding`", instead: "show ip route" },
    Unread { signs: &["flags: A:active"], name: PAN_OS, instead: "bgpdump -m DUMP" },
    Unread { signs: &["^destination ", " nexthop ", " flag", " age "], name: PAN_OS, instead: "bgpdump -m DUMP" },
    Unread { signs: &["^id ", " nexthop ", " flags ", " mtu"], name: PAN_OS, instead: "bgpdump -m DUMP" },
    Unread { signs: &["Protocol:", "Process ID:"], name: "a verbose Huawei or Comware routing table", instead: "display ip routing-table" },
    Unread { signs: &["Dest Prefix", "Type", "Proto"], name: "a Nokia SR OS route table", instead: "bgpdump -m DUMP" },
    Unread { signs: &["Network Destination", "Netmask", "Gateway"], name: "Windows's `route print`", instead: "Get-NetRoute | ConvertTo-Csv" },
    Unread { signs: &["Iface\tDestination\tGateway"], name: "/proc/net/route", instead: "ip route" },
    Unread { signs: &["TYPE: ", "TABLE_DUMP"], name: "bgpdump's long form", instead: "bgpdump -m" },
    Unread { signs: &["TYPE: BGP4MP"], name: "bgpdump's long form", instead: "bgpdump -m" },
];

#[rustfmt::skip]
const UNREAD_JSON: &[Unread] = &[
    Unread { signs: &["\"route-information\""], name: "Junos's JSON", instead: "show route | no-more" },
    Unread { signs: &["\"TABLE_vrf\""], name: "the JSON of NX-OS", instead: "show ip route" },
    Unread { signs: &["\"peer_asn\"", "\"origin_asns\""], name: "bgpkit-parser's JSON", instead: "bgpkit-parser DUMP" },
];

pub fn of_text(head: &Head) -> Option<Box<dyn Parser>> {
    DIALECTS.iter().find_map(|dialect| dialect(head))
}

pub fn of_json(head: &[u8], log: &Log) -> Result<Box<dyn JsonParser>, InputError> {
    let has = |sign: &&str| memchr::memmem::find(head, sign.as_bytes()).is_some();
    match UNREAD_JSON.iter().find(|it| it.signs.iter().all(has)) {
        Some(unread) => Err(log.error(None, unread.cause())),
        None if has(&"\"dst\"") || head.trim_ascii() == b"[]" => {
            Ok(Box::<ip_json::IpJson>::default())
        }
        None => Ok(Box::<router_json::RouterJson>::default()),
    }
}
