//! Picks from the routes of a Linux kernel those that it forwards by, for `ip route` and `ip -j`.

use std::net::IpAddr;

use super::listing::{Found, Hops, LineError, OTHER_TABLE};
use super::values;
use crate::input::Position;
use crate::table::{Family, Prefix};

/// The types of route that have no next hop, and are their own label.
pub const REJECTING: [&str; 4] = ["blackhole", "unreachable", "prohibit", "throw"];
/// The types of route that forward no unicast packet.
pub const LOCAL: [&str; 5] = ["local", "broadcast", "multicast", "anycast", "nat"];

const RIVAL: &str = "routes that lose to another for the same prefix, skipped";
const UNKNOWN_FAMILY: &str = "nothing tells whether this `default` is IPv4 or IPv6; write \
                              0.0.0.0/0 or ::/0 in its place";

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
    has_device: bool,
    /// The id of a nexthop object, whose content `ip` may leave out.
    object: Option<u32>,
    hops: Hops,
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
            "table" if !matches!(value, "main" | "254") => self.skip = Some(OTHER_TABLE),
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

    /// `foreign` means that `ip` named the gateway's family, which it does only if the route is of
    /// the other one.
    pub fn add_hop(
        &mut self,
        gateway: Option<IpAddr>,
        foreign: bool,
        device: Option<&str>,
    ) -> Result<(), &'static str> {
        let family =
            |gateway: IpAddr| if gateway.is_ipv4() != foreign { Family::V4 } else { Family::V6 };
        self.family = self.family.or(gateway.map(family));
        self.has_device |= device.is_some();
        self.hops.add(gateway, device)
    }

    fn family(&self) -> Option<Family> {
        // An IPv6 route always shows a metric, and a device even if it rejects.
        let is_v4 = self.metric.is_none() || (self.rejection.is_some() && !self.has_device);
        self.prefix.map(Prefix::family).or(self.family).or(is_v4.then_some(Family::V4))
    }
}

type Held = Option<(Position, Route)>;

/// Picks the route that the kernel uses for each prefix. It lists those for a prefix together, so
/// only one is held back. Default routes wait for the end, since their family may depend on the rest.
#[derive(Default)]
pub struct ActiveRoutes {
    latest: Held,
    /// For IPv4, IPv6 and an unknown family.
    defaults: [Held; 3],
    has_family: [bool; 2],
    shows_preference: bool,
}

impl ActiveRoutes {
    pub fn add(&mut self, at: Position, route: Route, found: &mut Found) {
        let family = route.family();
        self.shows_preference |= route.has_preference;
        if let Some(family) = family {
            self.has_family[family as usize] = true;
        }
        if let Some(what) = route.skip {
            return found.note(at, what);
        }
        if route.prefix.is_none_or(|prefix| prefix.length() == 0) {
            let slot = family.map_or(2, |family| family as usize);
            return compete(&mut self.defaults[slot], at, route, found);
        }
        if let Some((at, done)) = self.latest.take_if(|(_, held)| held.prefix != route.prefix) {
            give(at, done, Family::V4, found);
        }
        compete(&mut self.latest, at, route, found);
    }

    pub fn end(&mut self, found: &mut Found) {
        if let Some((at, route)) = self.defaults[2].take() {
            // An `ip` that shows `pref` shows it on every IPv6 route.
            match (self.shows_preference, self.has_family) {
                (true, _) | (_, [true, false]) => compete(&mut self.defaults[0], at, route, found),
                (_, [false, true]) => compete(&mut self.defaults[1], at, route, found),
                _ => found.fault(at, LineError::Refusal(UNKNOWN_FAMILY)),
            }
        }
        let [v4, v6, _] = &mut self.defaults;
        for (held, family) in [(&mut self.latest, Family::V4), (v4, Family::V4), (v6, Family::V6)] {
            if let Some((at, route)) = held.take() {
                give(at, route, family, found);
            }
        }
    }
}

/// The lowest metric wins, and then the first.
fn compete(held: &mut Held, at: Position, route: Route, found: &mut Found) {
    let metric = |route: &Route| route.metric.unwrap_or(0);
    if held.as_ref().is_some_and(|(_, held)| metric(held) <= metric(&route)) {
        found.note(at, RIVAL);
    } else if let Some((loser, _)) = held.replace((at, route)) {
        found.note(loser, RIVAL);
    }
}

fn give(at: Position, route: Route, default_family: Family, found: &mut Found) {
    let hops = match (route.rejection, route.object) {
        (Some(kind), _) => Hops::named(kind),
        (None, Some(id)) if route.hops.is_empty() => Hops::named(&format!("nhid{id}")),
        _ => route.hops,
    };
    found.route(at, route.prefix.unwrap_or(Prefix::all(default_family)), hops);
}
