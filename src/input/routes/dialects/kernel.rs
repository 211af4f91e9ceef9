//! Picks from the routes of a Linux kernel those that it forwards by, for `ip route` and `ip -j`.

use std::net::IpAddr;

use crate::input::Position;
use crate::input::routes::found::{Found, Rank};
use crate::input::routes::values::{self, UNKNOWN_FAMILY};
use crate::input::text::lines::LineError;
use crate::table::{Family, Prefix};

/// The types of route that have no next hop, and are their own label.
pub const REJECTING: [&str; 4] = ["blackhole", "unreachable", "prohibit", "throw"];
/// The types of route that forward no unicast packet.
pub const LOCAL: [&str; 5] = ["local", "broadcast", "multicast", "anycast", "nat"];

/// Bounds the next hops of a route, and the default routes that wait for the end.
const MOST_HELD: usize = 1 << 16;

/// A next hop, as `ip` describes it.
#[derive(Default)]
pub struct Hop {
    pub gateway: Option<IpAddr>,
    /// Whether `ip` named the gateway's family, which it does only if the route is of the other one.
    pub is_foreign: bool,
    pub device: Option<String>,
    is_dead: bool,
    is_link_down: bool,
}

impl Hop {
    /// Takes note of a flag, if it matters.
    pub fn flag(&mut self, flag: &str) {
        self.is_dead |= flag == "dead";
        self.is_link_down |= flag == "linkdown";
    }
}

/// One route, as `ip` describes it.
#[derive(Default)]
pub struct Route {
    /// `None` for `default`.
    prefix: Option<Prefix>,
    rejection: Option<&'static str>,
    skip: Option<&'static str>,
    /// What the attributes say of the family.
    family: Option<Family>,
    metric: Option<u32>,
    has_preference: bool,

    /// The id of a nexthop object, whose content `ip` may leave out.
    object: Option<u32>,
    table: String,
    hops: Vec<Hop>,
    /// What was not understood of the attributes.
    pub doubt: Option<&'static str>,
}

impl Route {
    pub fn new(kind: &str, destination: &str) -> Result<Self, &'static str> {
        let is_default = destination.eq_ignore_ascii_case("default");
        Ok(Self {
            prefix: (!is_default).then(|| values::prefix(destination)).transpose()?,
            rejection: REJECTING.into_iter().find(|known| *known == kind),
            skip: LOCAL.contains(&kind).then_some("local, broadcast and multicast routes, skipped"),
            ..Self::default()
        })
    }

    /// Takes note of an attribute, if it matters.
    pub fn set(&mut self, key: &str, value: &str) -> Result<(), &'static str> {
        let number = || value.parse().map_err(|_| "the metric or nexthop id is malformed");
        match key {
            "metric" => self.metric = Some(number()?),
            "nhid" => self.object = Some(number()?),
            // Linux has a table called default beside its main one.
            "table" if value == "default" => self.table = "253".into(),
            "table" if value != "254" => self.table = value.into(),
            "from" | "tos" | "dsfield" => {
                self.skip = Some("routes for one source or type of service only, skipped");
            }
            "pref" => (self.family, self.has_preference) = (Some(Family::V6), true),
            "scope" if matches!(value, "link" | "host") => self.family = Some(Family::V4),
            "src" => self.family = value.parse().ok().map(Family::of).or(self.family),
            _ => {}
        }
        Ok(())
    }

    pub fn add_hop(&mut self, hop: Hop) -> Result<(), &'static str> {
        let family = |gateway: IpAddr| {
            if gateway.is_ipv4() != hop.is_foreign { Family::V4 } else { Family::V6 }
        };
        self.family = self.family.or(hop.gateway.map(family));
        if hop.gateway.is_some() || hop.device.is_some() {
            self.hops.push(hop);
        }
        if self.hops.len() > MOST_HELD { Err("the route has too many next hops") } else { Ok(()) }
    }

    fn family(&self) -> Option<Family> {
        // An IPv6 route always shows a metric, and a device even if it rejects.
        let is_v4 = self.metric.is_none() || (self.rejection.is_some() && self.hops.is_empty());
        self.prefix.map(Prefix::family).or(self.family).or(is_v4.then_some(Family::V4))
    }

    /// `order` is its place in the listing.
    fn give(
        &self,
        at: Position,
        prefix: Prefix,
        order: u64,
        found: &mut Found,
    ) -> Result<(), &'static str> {
        found.vrfs.enter(&self.table);
        found.resume(at, prefix);
        let rank = Rank { metric: self.metric.unwrap_or(0), order, ..Rank::default() };
        let object = self.object.filter(|_| self.hops.is_empty()).map(|id| format!("nhid{id}"));
        if let Some(reason) = self.doubt {
            return Err(reason);
        } else if let Some(label) = self.rejection.or(object.as_deref()) {
            return found.path(Some(rank)).and_then(|()| found.label(label));
        } else if self.hops.is_empty() {
            return found.path(Some(rank));
        }
        for hop in &self.hops {
            // Older kernels list the next hops of one IPv6 route as routes of equal metric.
            let order =
                if prefix.family() == Family::V6 && hop.gateway.is_some() { 0 } else { order };
            found.path((!hop.is_dead).then_some(Rank {
                is_standby: hop.is_link_down,
                order,
                ..rank
            }))?;
            found.via(hop.gateway, hop.device.as_deref())?;
        }
        Ok(())
    }
}

/// Passes on the routes of a listing. Default routes wait for its end, since their family may
/// depend on the rest.
#[derive(Default)]
pub struct Routes {
    count: u64,
    defaults: Vec<(Position, u64, Route)>,
    has_family: [bool; 2],
    shows_preference: bool,
}

impl Routes {
    pub fn add(&mut self, at: Position, route: Route, found: &mut Found) {
        self.count += 1;
        self.shows_preference |= route.has_preference;
        if let Some(family) = route.family() {
            self.has_family[family as usize] = true;
        }
        let outcome = match (route.skip, route.prefix.filter(|prefix| prefix.length() > 0)) {
            (Some(what), _) => return found.note(at, what),
            (None, Some(prefix)) => route.give(at, prefix, self.count, found),
            (None, None) if self.defaults.len() == MOST_HELD => {
                found.close();
                Err("there are too many default routes")
            }
            (None, None) => return self.defaults.push((at, self.count, route)),
        };
        outcome.unwrap_or_else(|reason| found.fault(at, reason.into()));
    }

    pub fn end(&mut self, found: &mut Found) {
        let Self { mut defaults, has_family, shows_preference, .. } = std::mem::take(self);
        // An `ip` that shows `pref` shows it on every IPv6 route.
        let usual = match (shows_preference, has_family) {
            (true, _) | (_, [true, false]) => Some(Family::V4),
            (_, [false, true]) => Some(Family::V6),
            _ => None,
        };
        defaults.sort_by_cached_key(|(.., route)| (route.table.clone(), route.family().or(usual)));
        for (at, order, route) in defaults {
            let family =
                route.family().or(usual).ok_or_else(|| LineError::Refusal(UNKNOWN_FAMILY.into()));
            let outcome =
                family.and_then(|it| Ok(route.give(at, Prefix::all(it), order, found)?));
            outcome.unwrap_or_else(|fault| found.fault(at, fault));
        }
    }
}
