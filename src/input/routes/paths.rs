//! The columns that describe a path, where a table has a row for each: which of them is in use,
//! in which VRF, and by which interface.

use std::hash::{Hash, Hasher};

use rustc_hash::FxHasher;

use super::found::Rank;
use crate::input::text::fields::Fields;
use crate::input::text::header::Header;
use crate::input::text::lines::LineError;
use crate::input::text::number;
use crate::input::text::sheet::{cell, is_among};

#[rustfmt::skip]
const INTERFACE: &[&str] = &[
    "interface", "iface", "if", "ifname", "intf", "dev", "device", "netif", "oif", "nexthopif",
    "nexthopinterface", "outgoinginterface", "outinterface", "interfacename", "interfacealias",
];
#[rustfmt::skip]
const VRF: &[&str] = &[
    "vrf", "vrfname", "table", "tablename", "routingtable", "routingmark", "routinginstance",
    "networkinstance", "instance", "vpninstance",
];
#[rustfmt::skip]
const DISTANCE: &[&str] = &[
    "distance", "admindistance", "administrativedistance", "ad", "preference", "pref", "pre", "prio", "priority",
];
const METRIC: &[&str] = &["metric", "routemetric", "met", "cost"];
#[rustfmt::skip]
const ACTIVE: &[&str] =
    &["active", "isactive", "best", "isbest", "bestpath", "selected", "installed", "fib", "infib"];
/// Such a column may be about anything, so only the words for an inactive path count.
const STATUS: &[&str] = &["status", "state"];
const FLAGS: &[&str] = &["flags", "flag"];
const PROTOCOL: &[&str] = &["protocol", "proto", "routeprotocol", "routetype"];
/// What BGP ranks paths by. A table that lists them must say which one won.
const ATTRIBUTES: &[&str] = &["localpref", "localpreference", "locprf", "aspath", "path", "med"];
/// A name with one of these in it is likely to change the result.
const WEIGHTY: [&str; 6] = ["vrf", "distance", "active", "disabled", "interface", "best"];
const HARMLESS: &[&str] =
    &["nexthopvrf", "interfaceindex", "interfacemetric", "interfacedescription"];

const YES: [&str; 10] = ["true", "yes", "y", "t", "1", "x", "*", "active", "best", "selected"];
#[rustfmt::skip]
const NO: [&str; 13] = [
    "false", "no", "n", "f", "0", "inactive", "backup", "standby", "down", "dead", "disabled", "invalid", "hidden",
];

#[derive(Clone, Default, PartialEq, Eq)]
pub struct PathColumns {
    pub interface: Option<usize>,
    pub vrf: Option<usize>,
    distance: Option<usize>,
    metric: Option<usize>,
    active: Option<usize>,
    status: Option<usize>,
    flags: Option<usize>,
    protocol: Option<usize>,
    /// Those in which paths may differ without being ranked by it.
    unranked: Vec<usize>,
}

impl PathColumns {
    pub fn of(header: &Header) -> Result<Self, String> {
        let columns = || 0..header.names.len();
        let is_known = |at| {
            [INTERFACE, VRF, DISTANCE, ACTIVE, HARMLESS]
                .iter()
                .any(|names| header.is_named(at, names))
        };
        let is_weighty = |at: usize| WEIGHTY.iter().any(|word| header.names[at].contains(word));
        if let Some(at) = columns().find(|&at| !is_known(at) && is_weighty(at)) {
            return Err(format!(
                "the column {} may decide the routes, but its name is not known; call it `vrf`, \
                 `distance`, `active` or `interface` if it is that, or else `note`",
                header.title(at)
            ));
        }
        let [interface, vrf, distance, metric, active, status, flags, protocol] =
            [INTERFACE, VRF, DISTANCE, METRIC, ACTIVE, STATUS, FLAGS, PROTOCOL]
                .map(|names| header.named(names));
        let is_unranked = |&at: &usize| {
            header.is_named(at, ATTRIBUTES) || Some(at) == protocol && distance.is_none()
        };
        let unranked = columns().filter(is_unranked).filter(|_| active.is_none()).collect();
        Ok(Self { interface, vrf, distance, metric, active, status, flags, protocol, unranked })
    }

    pub fn roles(&self) -> [(&'static str, Option<usize>); 8] {
        [
            ("interface", self.interface),
            ("VRF", self.vrf),
            ("distance", self.distance),
            ("metric", self.metric),
            ("active", self.active),
            ("status", self.status),
            ("flags", self.flags),
            ("protocol", self.protocol),
        ]
    }

    pub fn has(&self, column: usize) -> bool {
        self.roles().iter().any(|(_, at)| *at == Some(column))
    }

    /// Whether a row is a path. Otherwise it is a route, and replaces an earlier one.
    pub fn has_any(&self) -> bool {
        *self != Self::default()
    }

    /// Whether this is the table of `route` or `netstat`, whose first row for a prefix wins.
    pub fn is_kernel(&self) -> bool {
        self.flags.is_some() && self.interface.is_some() && self.protocol.is_none()
    }

    /// The flags of such a table.
    pub fn kernel_flags<'a>(&self, row: &'a Fields) -> &'a str {
        text(row, self.flags.filter(|_| self.is_kernel()))
    }

    /// Whether the path's gateway is the router's own address.
    pub fn is_connected(&self, row: &Fields) -> bool {
        is_among(text(row, self.protocol), &["direct", "connected", "c"])
    }

    /// `None` for an inactive path.
    pub fn rank(&self, row: &Fields, header: &Header) -> Result<Option<Rank>, LineError> {
        if let Some(column) = self.active {
            return match cell(row, column) {
                text if is_among(text, &YES) || text.contains('>') => Ok(Some(Rank::default())),
                text if is_among(text, &NO) || matches!(text, "" | "-") => Ok(None),
                text => Err(LineError::Refusal(format!(
                    "{text:?} in the column {} does not tell whether the path is active; write true or false",
                    header.title(column)
                ))),
            };
        }
        let flags = self.kernel_flags(row);
        if !flags.is_empty() && !flags.contains(['U', '!']) {
            // Only OpenBSD, which has a column of priorities, lists routes that are down.
            return match self.distance {
                Some(_) if !flags.contains(['A', '*', '>']) => Ok(None),
                _ => Err(LineError::Refusal(format!(
                    "{flags:?} are not the flags of `route -n` or `netstat -rn`; remove that column, \
                     and keep only the rows in use"
                ))),
            };
        }
        let number = |column| match text(row, column) {
            "" | "-" => Ok(0),
            // Linux lists with this metric the route that stands for having none.
            "-1" => Ok(u32::MAX),
            text => number::count(text, '.')
                .and_then(|it| it.try_into().ok())
                .ok_or("the distance or metric is malformed"),
        };
        let marks = [self.status, self.flags].map(|column| text(row, column));
        let is_best = marks
            .iter()
            .any(|it| it.contains(['>', '=']) || is_among(it, &["active", "best", "selected"]));
        let rank = Rank {
            is_standby: !is_best,
            distance: number(self.distance)?,
            metric: number(self.metric)?,
            order: 0,
        };
        // IOS-XR marks a backup path after its interface.
        let is_backup = text(row, self.interface).ends_with("(!)");
        Ok((!is_among(marks[0], &NO) && !is_backup && rank.metric != u32::MAX).then_some(rank))
    }

    /// Differs for paths that differ in a way that cannot rank them.
    pub fn kind(&self, row: &Fields) -> u32 {
        let mut hasher = FxHasher::default();
        self.unranked.iter().for_each(|&column| cell(row, column).hash(&mut hasher));
        hasher.finish() as u32
    }

    /// The complaint about two such paths.
    pub fn unrankable(&self, header: &Header) -> String {
        let titles: Vec<_> = self.unranked.iter().map(|&column| header.title(column)).collect();
        format!(
            "rows for this prefix differ in {}, and none says which is in use; add a column `active`, or keep only those rows",
            titles.join(" or ")
        )
    }
}

pub fn text<'a>(row: &'a Fields, column: Option<usize>) -> &'a str {
    column.map_or("", |column| cell(row, column))
}
