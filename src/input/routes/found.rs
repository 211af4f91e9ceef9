//! Turns the paths that a parser finds into one route for each prefix of the chosen table.
//!
//! A parser starts a route, then names each active path and that path's next hops. The paths of
//! the lowest rank make the route, together if there are several. A route that is not understood is
//! kept without a next hop, so that its cover cannot take its traffic.

use std::cmp::Ordering;
use std::collections::VecDeque;
use std::net::IpAddr;

use super::Update;
use super::values::Labels;
use super::vrfs::{Vrf, Vrfs};
use crate::input::error::Cause;
use crate::input::log::Log;
use crate::input::text::lines::LineError;
use crate::input::text::sheet::is_among;
use crate::input::{InputError, Position, ReadOptions};
use crate::table::{Community, Discard, NextHop, Prefix, RouteEvent};

pub const OTHER_TABLE: &str = "routes of other VRFs or tables, skipped";
pub const NO_HOP: &str = "the next hop is not understood";
pub const BLACKHOLE: &str = Discard::Blackhole.name();
pub const UNREACHABLE: &str = Discard::Unreachable.name();

const UNCLEAR: &str = "routes that were not understood, kept with a next hop of their own";
const RIVAL: &str = "paths that lose to another for the same prefix, skipped";
/// The rows that may wait for the end of their file.
const MAX_KEPT: usize = 10_000_000;

/// Parses one layout of text.
pub trait Parser: Send {
    /// Damage is that of the route which `found` has open afterwards, if it has one.
    fn line(&mut self, line: &str, at: Position, found: &mut Found) -> Result<(), LineError>;

    /// The output of a command ends, at a prompt or with the file.
    fn end(&mut self, _: &mut Found) {}

    /// Whether a line `prefix next-hop` now means just that.
    fn is_plain(&self) -> bool {
        false
    }

    /// Whether the lines are BGP's messages, which need not leave any route.
    fn is_bgp(&self) -> bool {
        false
    }

    /// What the file was taken for.
    fn name(&self) -> String;
}

/// The lowest wins, by these fields in their order.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Rank {
    /// Whether the path serves only for want of another.
    pub is_standby: bool,
    pub distance: u32,
    pub metric: u32,
    /// Its line, where the first of equal paths wins alone.
    pub order: u64,
}

struct Route {
    at: Position,
    vrf: Vrf,
    prefix: Prefix,
    /// That of its best active path.
    rank: Option<Rank>,
    /// A hash of what tells that path from others, but cannot rank it.
    kind: u32,
    /// The first is apart, so that most routes need no allocation.
    next_hop: Option<NextHop>,
    more: Vec<NextHop>,
    needs_hop: bool,
    /// The first thing about it that was not understood.
    doubt: Option<Box<(Position, String)>>,
}

#[derive(Default)]
pub struct Found {
    pub vrfs: Vrfs,
    pub labels: Labels,
    pub pinned: Vec<Community>,
    /// Whether the paths of a prefix may be anywhere in the file.
    pub is_scattered: bool,
    /// The complaint about paths of equal rank and different kinds.
    pub unrankable: String,
    /// The routes and updates so far.
    pub count: u64,
    /// The routes that were given though they were not understood.
    pub unclear: u64,
    open: Option<Route>,
    /// Whether the path at hand counts for the open route. `None` before its first path.
    is_taking: Option<bool>,
    kept: Vec<Route>,
    ready: VecDeque<(Position, Update)>,
    notes: Vec<(Position, &'static str)>,
    faults: Vec<(Position, LineError)>,
    doubts: Vec<(Position, String)>,
}

impl Found {
    pub fn new(options: &ReadOptions) -> Self {
        Self {
            vrfs: Vrfs::new(options.vrf.clone()),
            pinned: options.pinned.clone(),
            ..Self::default()
        }
    }

    /// Starts a route, which replaces any earlier one unless the paths are scattered.
    #[inline]
    pub fn start(&mut self, at: Position, prefix: Prefix) {
        self.close();
        self.count += 1;
        let vrf = self.vrfs.of_route(prefix.family());
        let (rank, kind, next_hop, more, doubt) = Default::default();
        self.open =
            Some(Route { at, vrf, prefix, rank, kind, next_hop, more, needs_hop: true, doubt });
    }

    /// Goes on with the open route if it is for `prefix`, or else starts one.
    pub fn resume(&mut self, at: Position, prefix: Prefix) {
        let vrf = self.vrfs.current();
        if self.open.as_ref().is_none_or(|open| (open.vrf, open.prefix) != (vrf, prefix)) {
            self.start(at, prefix);
        }
        self.is_taking = None;
    }

    /// A route of one path, which may lack a next hop.
    #[inline]
    pub fn route(&mut self, at: Position, prefix: Prefix, next_hop: Option<NextHop>) {
        self.start(at, prefix);
        if let Some(open) = &mut self.open {
            (open.rank, open.next_hop, open.needs_hop) = (Some(Rank::default()), next_hop, false);
        }
        self.is_taking = Some(true);
    }

    /// Starts a path of the open route. `None` is the rank of an inactive one.
    pub fn path(&mut self, rank: Option<Rank>) -> Result<(), &'static str> {
        self.path_of_kind(rank, 0)
    }

    pub fn path_of_kind(&mut self, rank: Option<Rank>, kind: u32) -> Result<(), &'static str> {
        let mut open = self.open.take().ok_or("this path follows no route")?;
        self.is_taking = Some(self.compete(&mut open, rank, kind));
        self.open = Some(open);
        Ok(())
    }

    /// Returns whether the path's next hops are to join those of `route`.
    fn compete(&mut self, route: &mut Route, rank: Option<Rank>, kind: u32) -> bool {
        let Some(rank) = rank else { return false };
        let order = route.rank.map(|best| rank.cmp(&best));
        if order.is_none_or(Ordering::is_lt) {
            (route.rank, route.kind, route.next_hop) = (Some(rank), kind, None);
            route.more.clear();
        }
        match order {
            Some(Ordering::Less | Ordering::Greater) => self.note(route.at, RIVAL),
            Some(_) if kind != route.kind && route.vrf == Vrf::Wanted => {
                self.fault(route.at, LineError::Refusal(self.unrankable.clone()));
            }
            _ => {}
        }
        order != Some(Ordering::Greater)
    }

    /// Adds a next hop to the path at hand.
    pub fn hop(&mut self, next_hop: NextHop) -> Result<(), &'static str> {
        let open = self.open.as_mut().ok_or("this next hop follows no route")?;
        if self.is_taking == Some(true) { open.add(next_hop) } else { Ok(()) }
    }

    /// Takes back the next hop that was added last.
    pub fn retract(&mut self) {
        if let Some(open) = &mut self.open {
            open.next_hop = open.more.pop();
        }
    }

    /// The open route is not understood, unless the path at hand does not count. Returns false if
    /// no route is open.
    pub fn doubt(&mut self, at: Position, reason: &str) -> bool {
        if let Some(open) = self.open.as_mut().filter(|_| self.is_taking != Some(false)) {
            open.doubt.get_or_insert_with(|| Box::new((at, reason.into())));
        }
        self.is_open()
    }

    pub fn label(&mut self, name: &str) -> Result<(), &'static str> {
        self.labels.next_hop(name).and_then(|next_hop| self.hop(next_hop))
    }

    /// Adds the gateway, or without one the interface.
    pub fn via(
        &mut self,
        gateway: Option<IpAddr>,
        interface: Option<&str>,
    ) -> Result<(), &'static str> {
        match (gateway.filter(|it| !it.is_unspecified()), interface) {
            (_, Some(name)) if is_among(name, &["null0", "null"]) => self.label(BLACKHOLE),
            // The same link-local address can be another router on each link.
            (Some(IpAddr::V6(gateway)), Some(name)) if gateway.is_unicast_link_local() => {
                self.label(&format!("{gateway}%{name}"))
            }
            (Some(gateway), _) => self.hop(NextHop::Address(gateway)),
            (None, Some(name)) => self.label(name),
            (None, None) => Err(NO_HOP),
        }
    }

    /// No more paths follow for the open route.
    #[inline]
    pub fn close(&mut self) {
        self.is_taking = None;
        let Some(route) = self.open.take() else { return };
        if route.vrf == Vrf::Wanted && !self.is_scattered {
            self.give(route);
        } else if !self.vrfs.may_serve(route.vrf) {
            self.note(route.at, OTHER_TABLE);
        } else if self.kept.len() < MAX_KEPT {
            self.kept.push(route);
        } else {
            let cause = "it lists over 10,000,000 paths; list only the active ones of one VRF";
            self.fault(route.at, LineError::Refusal(cause.into()));
        }
    }

    pub fn is_open(&self) -> bool {
        self.open.is_some()
    }

    /// Whether a whole route could be handed out now, past all of this.
    #[inline]
    pub fn is_idle(&mut self) -> bool {
        self.open.is_none() && !self.is_scattered && self.vrfs.current() == Vrf::Wanted
    }

    /// The file has ended. Fails if it leaves open which table to use.
    pub fn end(&mut self) -> Result<(), String> {
        self.close();
        self.vrfs.check()?;
        let mut kept = std::mem::take(&mut self.kept);
        if self.is_scattered {
            kept.sort_by_key(|route| (route.vrf, route.prefix));
        }
        let (mut kept, joins) = (kept.into_iter().peekable(), self.is_scattered);
        while let Some(mut route) = kept.next() {
            while let Some(other) =
                kept.next_if(|it| joins && (it.vrf, it.prefix) == (route.vrf, route.prefix))
            {
                route.doubt = route.doubt.or(other.doubt);
                let hops = other.next_hop.into_iter().chain(other.more);
                if self.compete(&mut route, other.rank, other.kind)
                    && let Err(reason) = { hops }.try_for_each(|hop| route.add(hop))
                {
                    route.doubt = Some(Box::new((other.at, reason.into())));
                }
            }
            if self.vrfs.may_serve(route.vrf) {
                self.give(route)
            } else {
                self.note(route.at, OTHER_TABLE)
            }
        }
        Ok(())
    }

    #[inline]
    fn give(&mut self, route: Route) {
        let Route { at, prefix, rank, mut next_hop, mut more, needs_hop, mut doubt, .. } = route;
        let about = |reason| Box::new((at, format!("{prefix}: {reason}")));
        if rank.is_none() && doubt.is_none() {
            return self.note(at, "prefixes without a best path, skipped");
        } else if next_hop.is_none() && needs_hop {
            doubt.get_or_insert_with(|| about("the route has no next hop"));
        } else if !more.is_empty() {
            more.extend(next_hop);
            next_hop = self.labels.set(more).map_err(|reason| doubt = Some(about(reason))).ok();
        }
        if let Some(doubt) = doubt {
            (next_hop, self.unclear) = (None, self.unclear + 1);
            self.doubts.push(*doubt);
        }
        self.ready
            .push_back((at, Update { time: None, event: RouteEvent::Listed { prefix, next_hop } }));
    }

    /// Passes on what BGP said.
    #[inline]
    pub fn update(&mut self, at: Position, update: Update) {
        self.close();
        self.count += 1;
        self.ready.push_back((at, update));
    }

    pub fn note(&mut self, at: Position, what: &'static str) {
        self.notes.push((at, what));
    }

    /// Damage is that of the open route, if there is one.
    pub fn fault(&mut self, at: Position, fault: LineError) {
        if !matches!(fault, LineError::Damage(reason) if self.doubt(at, reason)) {
            self.faults.push((at, fault));
        }
    }

    /// Logs the notes and faults so far, and takes the next route.
    #[inline]
    pub fn take(&mut self, log: &mut Log) -> Result<Option<(Position, Update)>, InputError> {
        if !(self.notes.is_empty() && self.faults.is_empty() && self.doubts.is_empty()) {
            self.report(log)?;
        }
        Ok(self.ready.pop_front())
    }

    fn report(&mut self, log: &mut Log) -> Result<(), InputError> {
        self.notes.drain(..).for_each(|(at, what)| log.tally(at, what));
        for (at, reason) in self.doubts.drain(..) {
            log.damage(at, reason, "the route is kept")?;
            log.tally(at, UNCLEAR);
        }
        self.faults.drain(..).try_for_each(|(at, fault)| match fault {
            LineError::Damage(reason) => log.damage(at, reason, "skipped"),
            LineError::Refusal(reason) => Err(log.error(at, Cause::Refused(reason))),
        })
    }
}

impl Route {
    fn add(&mut self, next_hop: NextHop) -> Result<(), &'static str> {
        if self.more.len() + 1 >= super::values::MAX_HOPS {
            return Err("the route has over 4,096 next hops");
        }
        self.more.extend(self.next_hop.replace(next_hop));
        Ok(())
    }
}
