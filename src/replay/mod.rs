//! Replays packets and route updates through many caches in one pass.
//!
//! Packets and updates are merged by time, the update first on a tie. Each packet is looked up
//! once, and the packets between two updates go to each cache as a batch. Counters are
//! polled at each whole second after the first packet.

mod aggregate;
mod clock;
mod comparison;
mod files;
mod generated;
mod lane;
mod meter;
mod missed;
mod results;
mod schedule;
mod sweep;
mod target;
mod timeline;

pub use comparison::{Comparison, ComparisonError};
pub use files::{Files, replay_files};
pub use generated::replay_generated;
pub use meter::Totals;
pub use missed::MissedRoute;
pub use results::{InputSummary, Results, Run};
pub use schedule::Align;
pub use sweep::{Size, capacities, distinct};
pub use target::{Answer, Target};
pub use timeline::Timeline;

use std::time::Duration;

use aggregate::aggregated_size;
use clock::Clock;
use lane::Lane;
use schedule::Schedule;

use crate::input::{InputError, Packet, Update};
use crate::policy::{Knowledge, PolicyKind, Settings};
use crate::switch::{Capacity, Violation};
use crate::table::{Excess, Rib, RouteEvent, RouteId, Table, Timestamp};

/// The caches to run: every policy at every capacity.
#[derive(Clone, Debug)]
pub struct Plan {
    pub policies: Vec<PolicyKind>,
    /// Empty for a sweep that fits the table.
    pub sizes: Vec<Size>,
    pub alpha: u64,
    pub ipv6_slots: usize,
    pub interval: u64,
    pub sample_seed: Option<u64>,
    pub verify: bool,
    pub align: Align,
    /// The seconds after the first packet that the rates leave out.
    pub warmup: u64,
    /// Whether to collect the timeline and the most-missed routes.
    pub details: bool,
}

#[derive(Debug, thiserror::Error)]
pub enum ReplayError {
    #[error(transparent)]
    Input(#[from] InputError),
    #[error("policy {policy} at capacity {capacity} broke the invariant: {violation}")]
    Invariant { policy: &'static str, capacity: usize, violation: Violation },
    #[error(transparent)]
    Excess(#[from] Excess),
    #[error("a generated workload needs at least one route")]
    NoRoutes,
}

impl Plan {
    pub fn new(policies: Vec<PolicyKind>) -> Self {
        Self {
            policies,
            sizes: Vec::new(),
            alpha: 8,
            ipv6_slots: 1,
            interval: Settings::DEFAULT_INTERVAL,
            sample_seed: None,
            verify: false,
            align: Align::Clock,
            warmup: 0,
            details: false,
        }
    }

    /// Whether the traffic has to be read once before the replay, by [`count_packets`].
    pub fn needs_hindsight(&self) -> bool {
        self.policies.iter().any(|policy| policy.knowledge == Knowledge::Hindsight)
    }
}

/// The packets of each route of `table`, by its index.
pub fn count_packets(
    table: &Table,
    batches: impl Iterator<Item = Result<Vec<Packet>, InputError>>,
) -> Result<Vec<u64>, InputError> {
    let mut counts = vec![0; table.iter().map(|(_, route)| route.index() + 1).max().unwrap_or(0)];
    for batch in batches {
        for route in batch?.iter().filter_map(|packet| table.lookup(packet.destination)) {
            counts[route.index()] += 1;
        }
    }
    Ok(counts)
}

/// Runs `plan` on the table in `rib`. `hindsight` is from [`count_packets`], if the plan needs it.
pub fn replay(
    plan: &Plan,
    rib: &mut Rib,
    hindsight: &[u64],
    updates: impl Iterator<Item = Result<Update, InputError>>,
    batches: impl Iterator<Item = Result<Vec<Packet>, InputError>>,
) -> Result<Results, ReplayError> {
    let mut replay = Replay::new(plan, rib);
    replay.lanes.iter_mut().try_for_each(|lane| lane.foresee(replay.rib.table(), hindsight))?;
    let mut schedule = Schedule::new(updates, plan.align)?;
    for batch in batches {
        let batch = batch?;
        let mut rest = batch.as_slice();
        while let Some(first) = rest.first() {
            let next_poll = replay.poll_until(first.time)?;
            while let Some((time, event)) = schedule.take_due(first.time)? {
                replay.advance(time);
                replay.update(&event)?;
            }
            replay.clock.start(first.time);
            replay.advance(first.time);
            let others = [schedule.next_time(), replay.clock.next_mark()];
            let next = others.into_iter().flatten().fold(next_poll, Timestamp::min);
            let count = rest[1..].iter().position(|packet| packet.time >= next);
            let (now, later) = rest.split_at(count.map_or(rest.len(), |count| count + 1));
            replay.packets(now)?;
            replay.advance(now[now.len() - 1].time);
            rest = later;
        }
    }
    replay.clock.stop(&mut replay.lanes, &mut replay.input);
    while let Some(event) = schedule.take()? {
        replay.update(&event)?;
    }
    Ok(replay.finish(schedule.warning()))
}

struct Replay<'a> {
    rib: &'a mut Rib,
    lanes: Vec<Lane>,
    input: InputSummary,
    clock: Clock,
    routes_of_batch: Vec<Option<RouteId>>,
    /// The time of the first packet, and then of each poll.
    last_poll: Option<Timestamp>,
}

impl<'a> Replay<'a> {
    fn new(plan: &Plan, rib: &'a mut Rib) -> Self {
        let routes = rib.table().len();
        let capacities = capacities(&plan.sizes, routes);
        let mut lanes = Vec::new();
        for policy in &plan.policies {
            for &slots in &capacities {
                let capacity = Capacity { slots, ipv6_slots: plan.ipv6_slots };
                lanes.push(Lane::new(
                    policy,
                    Settings {
                        capacity,
                        alpha: plan.alpha,
                        interval: plan.interval,
                        sample_seed: plan.sample_seed,
                    },
                    plan,
                ));
            }
        }
        let input = InputSummary {
            routes,
            aggregated_routes: aggregated_size(rib.table()),
            ..InputSummary::default()
        };
        Self {
            rib,
            lanes,
            input,
            clock: Clock::new(plan),
            routes_of_batch: Vec::new(),
            last_poll: None,
        }
    }

    fn advance(&mut self, now: Timestamp) {
        self.clock.advance(now, &mut self.lanes, &self.input);
    }

    fn packets(&mut self, packets: &[Packet]) -> Result<(), ReplayError> {
        let (table, routes) = (self.rib.table(), &mut self.routes_of_batch);
        routes.clear();
        routes.extend(packets.iter().map(|packet| table.lookup(packet.destination)));
        self.input.packets += packets.len() as u64;
        self.input.bytes += packets.iter().map(|packet| u64::from(packet.bytes)).sum::<u64>();
        self.input.unrouted += routes.iter().filter(|route| route.is_none()).count() as u64;
        self.lanes.iter_mut().try_for_each(|lane| lane.packets(table, packets, routes))
    }

    /// Polls if a whole second has passed before `now`, and returns when the next one will have.
    fn poll_until(&mut self, now: Timestamp) -> Result<Timestamp, ReplayError> {
        let last_poll = self.last_poll.get_or_insert(now);
        let seconds = now.since(*last_poll).as_secs();
        if seconds > 0 {
            // After a silence, the writes count for the second in which the poll was first due.
            self.clock.advance(*last_poll + Duration::from_secs(1), &mut self.lanes, &self.input);
            *last_poll = *last_poll + Duration::from_secs(seconds);
            self.lanes.iter_mut().try_for_each(|lane| lane.poll(self.rib.table(), seconds))?;
        }
        Ok(*last_poll + Duration::from_secs(1))
    }

    fn update(&mut self, event: &RouteEvent) -> Result<(), ReplayError> {
        self.input.updates += u64::from(!matches!(event, RouteEvent::PeerDown { .. }));
        let mut result = Ok(());
        self.rib.apply(event, |table, change| {
            if result.is_ok() {
                result =
                    self.lanes.iter_mut().try_for_each(|lane| lane.route_changed(table, change));
            }
        });
        result.and(Ok(self.rib.check_limits()?))
    }

    fn finish(mut self, warning: Option<String>) -> Results {
        self.input.final_routes = self.rib.table().len();
        self.input.warnings.extend(warning);
        let (table, measured) = (self.rib.table(), self.clock.measured());
        let runs = self
            .lanes
            .iter()
            .map(|lane| lane.result(table, self.input.packets, measured))
            .collect();
        Results { input: self.input, runs, timeline: self.clock.timeline }
    }
}
