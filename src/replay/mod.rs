//! Replays packets and route updates through many caches in one pass.
//!
//! Packets and updates are merged by time, the update first on a tie. Each packet is looked up
//! once, and the packets between two updates go to each cache as a batch. Counters are
//! polled at each whole second after the first packet.

mod aggregate;
mod batch;
mod clock;
mod comparison;
mod device;
mod engine;
mod export;
mod fabric;
mod files;
mod generated;
mod goal;
mod lane;
mod meter;
mod modelled;
mod obstacle;
mod plan;
mod results;
mod schedule;
mod section;
mod sweep;
mod tally;
mod timeline;
mod traffic;
mod verify;

pub use aggregate::{TableSizes, table_sizes};
pub use comparison::{Comparison, ComparisonError};
pub use export::Export;
pub use fabric::{FabricRun, MemberRun};
pub use files::{Files, replay_files};
pub use generated::replay_generated;
pub use goal::{Answer, Doubt, Goal, NEARLY_FULL};
pub use meter::Totals;
pub use obstacle::{NEAR_CAP, Obstacle};
pub use plan::{FabricPlan, Plan};
pub use results::{InputSummary, Results, Run};
pub use schedule::Align;
pub use section::Section;
pub use sweep::{Size, capacities, distinct};
pub use timeline::Timeline;

use std::ops::Range;
use std::thread::{self, JoinHandle};

use batch::PacketBatch;
use clock::Clock;
use lane::Lane;
use rayon::prelude::*;
use schedule::Schedule;
use traffic::Traffic;

use crate::cache::{Cache, PinsDoNotFit, PollTimer};
use crate::export::Inexpressible;
use crate::input::{Batch, InputError, Update};
use crate::rib::{Excess, Rib};
use crate::site::SwitchKind;
use crate::switch::Violation;
use crate::table::{ChangeKind, Memo, RouteEvent, RouteId, Table, Timestamp};

/// Fewer packets than this, over all lanes, are not worth sharing among the cores.
const WORTH_SHARING: usize = 4096;
/// Nor is a poll after fewer packets than this.
const POLL_WORTH_SHARING: u64 = 128;

#[derive(Debug, thiserror::Error)]
pub enum ReplayError {
    #[error(transparent)]
    Input(#[from] InputError),
    #[error("policy {policy} at capacity {capacity} broke the invariant: {violation}")]
    Invariant { policy: &'static str, capacity: usize, violation: Violation },
    #[error(transparent)]
    Excess(#[from] Excess),
    #[error(transparent)]
    Pins(#[from] PinsDoNotFit),
    #[error("the export {0}")]
    Export(Inexpressible),
    #[error(
        "a capacity of {capacity} is too small for the detours of {member}, which take {slots} slots; raise it"
    )]
    Detours { member: String, capacity: usize, slots: usize },
    #[error("a generated workload needs at least one route")]
    NoRoutes,
}

/// The packets of each route of `table`, by its index.
fn count_packets(table: &Table, traffic: &mut impl Traffic) -> Result<Vec<u64>, InputError> {
    let mut counts = vec![0; table.iter().map(|(_, route)| route.index() + 1).max().unwrap_or(0)];
    let (mut memo, mut routes) = (Memo::default(), Vec::new());
    while let batch = traffic.next_batch()?
        && !batch.is_empty()
    {
        batch.look_up(0..batch.len(), table, &mut memo, &mut routes);
        for (index, route) in routes.iter().enumerate() {
            route.iter().for_each(|route| counts[route.index()] += batch.weight(index));
        }
    }
    Ok(counts)
}

/// Runs `plan` on the table in `rib`. `hindsight` is from [`count_packets`], if the plan needs it.
fn replay(
    plan: &Plan,
    rib: &mut Rib,
    hindsight: &[u64],
    updates: impl Iterator<Item = Result<Update, InputError>> + Send,
    traffic: &mut impl Traffic,
) -> Result<Results, ReplayError> {
    let mut replay = Replay::new(plan, rib);
    if replay.lanes.len() == 1 && plan.fabric.is_none() {
        run(&mut replay, plan, hindsight, updates, traffic)?;
    } else {
        // From inside the pool, sharing out a batch wakes no thread but the helpers.
        rayon::scope(|_| run(&mut replay, plan, hindsight, updates, traffic))?;
    }
    replay.finish(plan)
}

/// The counters and the writes of each member in the first run of `plan`.
#[cfg(test)]
pub fn members(
    plan: &Plan,
    rib: &mut Rib,
    updates: Vec<Update>,
    packets: Vec<crate::input::Packet>,
) -> Vec<(crate::switch::Counters, Vec<crate::switch::Write>)> {
    let (mut replay, mut traffic) =
        (Replay::new(plan, rib), traffic::Generated::new(packets.into_iter()));
    run(&mut replay, plan, &[], updates.into_iter().map(Ok), &mut traffic).unwrap();
    let members = replay.lanes[0].engine.modelled().unwrap().site.members.iter();
    members.map(|member| (member.driver.counters(), member.device.writes.clone())).collect()
}

fn run(
    replay: &mut Replay<'_>,
    plan: &Plan,
    hindsight: &[u64],
    updates: impl Iterator<Item = Result<Update, InputError>>,
    traffic: &mut impl Traffic,
) -> Result<(), ReplayError> {
    let table = replay.rib.table();
    for_each(&mut replay.lanes, true, |lane| lane.site_event(|site| site.start(table, hindsight)))?;
    let mut schedule = Schedule::new(updates, plan.align)?;
    while let batch = traffic.next_batch()?
        && !batch.is_empty()
    {
        // Routes are looked up as far as the next update, since polls may come after every packet.
        let (mut start, mut looked_up) = (0, 0..0);
        while start < batch.len() {
            let now = batch.time(start);
            replay.polls.get_or_insert(PollTimer(now));
            while let Some((time, event)) = schedule.take_due(now)? {
                if replay.polls.as_ref().is_some_and(|polls| time >= polls.next()) {
                    replay.poll_until(now)?;
                }
                replay.advance(time);
                replay.lanes.iter_mut().for_each(|lane| lane.advance(time));
                replay.update(&event)?;
            }
            let next_poll = replay.poll_until(now)?;
            replay.clock.start(now);
            replay.advance(now);
            let next_update = schedule.next_time();
            if start == looked_up.end {
                looked_up = next_update.map_or(start..batch.len(), |end| batch.run(start, end));
                replay.look_up(batch, looked_up.clone());
            }
            let others = [next_update, replay.clock.next_mark()];
            let run =
                batch.run(start, others.into_iter().flatten().fold(next_poll, Timestamp::min));
            start = run.end;
            replay.packets(batch, run, looked_up.start)?;
            replay.advance(batch.time(start - 1));
        }
    }
    replay.clock.stop(&mut replay.lanes, &mut replay.input);
    while let Some(event) = schedule.take()? {
        replay.update(&event)?;
    }
    replay.input.warnings.extend(schedule.warning());
    Ok(())
}

/// Lanes are independent, so the results are the same on any number of cores, and so is the error.
fn for_each(
    lanes: &mut [Lane],
    is_heavy: bool,
    step: impl Fn(&mut Lane) -> Result<(), ReplayError> + Sync,
) -> Result<(), ReplayError> {
    if is_heavy && lanes.len() > 1 {
        lanes.par_iter_mut().find_map_first(|lane| step(lane).err()).map_or(Ok(()), Err)
    } else {
        lanes.iter_mut().try_for_each(step)
    }
}

struct Replay<'a> {
    rib: &'a mut Rib,
    lanes: Vec<Lane>,
    /// The lanes from this one on have the other kind of entries.
    first_other: usize,
    input: InputSummary,
    aggregation: JoinHandle<TableSizes>,
    clock: Clock,
    routes: Vec<Option<RouteId>>,
    memo: Memo<RouteId>,
    /// It starts at the first packet.
    polls: Option<PollTimer>,
    /// Whether any lane has counters to poll.
    has_counters: bool,
    packets_at_poll: u64,
}

impl<'a> Replay<'a> {
    fn new(plan: &Plan, rib: &'a mut Rib) -> Self {
        let mut lanes = Vec::new();
        for (placement, policy, settings) in plan.fabrics(rib.table()) {
            lanes.extend(Lane::of_fabric(placement, &policy, settings, plan));
        }
        for policy in plan.policies.iter().filter(|_| plan.fabric.is_none()) {
            let caches = plan.caches(policy, rib.table());
            lanes.extend(caches.iter().flat_map(|caches| Lane::all(policy, caches, plan)));
        }
        let first_other = lanes.len();
        for (policy, settings) in plan.with_other_entries(rib.table()) {
            lanes.extend(Lane::all(&policy, &[settings], plan));
        }
        let input = InputSummary {
            routes: rib.table().len(),
            write_delay_seconds: plan.write_delay.as_secs_f64(),
            sample_one_in: plan.sample_one_in.get(),
            ..InputSummary::default()
        };
        let snapshot = rib.table().snapshot();
        let aggregation = thread::spawn(|| table_sizes(snapshot));
        Self {
            has_counters: lanes.iter().any(|lane| lane.engine.modelled().is_some()),
            packets_at_poll: 0,
            rib,
            lanes,
            first_other,
            input,
            aggregation,
            clock: Clock::new(plan),
            routes: Vec::new(),
            memo: Memo::default(),
            polls: None,
        }
    }

    #[inline]
    fn advance(&mut self, now: Timestamp) {
        self.clock.advance(now, &mut self.lanes, &self.input);
    }

    fn look_up(&mut self, batch: &PacketBatch, packets: Range<usize>) {
        batch.look_up(packets, self.rib.table(), &mut self.memo, &mut self.routes);
    }

    /// Takes the packets of `run`, which are among those that were looked up from `first` on.
    fn packets(
        &mut self,
        batch: &PacketBatch,
        run: Range<usize>,
        first: usize,
    ) -> Result<(), ReplayError> {
        let (table, routes) = (self.rib.table(), &self.routes[run.start - first..run.end - first]);
        let ((packets, bytes), unrouted) = if batch.is_weighted() {
            let unrouted = run.clone().filter(|index| routes[index - run.start].is_none());
            (batch.weigh(run.clone()), batch.weigh(unrouted).0)
        } else {
            let bytes = batch.bytes[run.clone()].iter().copied().map(u64::from).sum();
            ((run.len() as u64, bytes), routes.iter().filter(|it| it.is_none()).count() as u64)
        };
        self.input.packets += packets;
        self.input.bytes = self.input.bytes.saturating_add(bytes);
        self.input.unrouted += unrouted;
        let is_heavy = run.len() * self.lanes.len() >= WORTH_SHARING;
        for_each(&mut self.lanes, is_heavy, |lane| lane.packets(table, batch, run.clone(), routes))
    }

    /// Polls if a whole second has passed before `now`, and returns when the next one will have.
    fn poll_until(&mut self, now: Timestamp) -> Result<Timestamp, ReplayError> {
        let polls = self.polls.get_or_insert(PollTimer(now));
        let first_due = polls.next();
        if let Some(seconds) = polls.due(now).filter(|_| self.has_counters) {
            // After a silence, the writes count for the second in which the poll was first due.
            self.clock.advance(first_due, &mut self.lanes, &self.input);
            let table = self.rib.table();
            let before = std::mem::replace(&mut self.packets_at_poll, self.input.packets);
            let is_heavy = self.input.packets - before >= POLL_WORTH_SHARING;
            for_each(&mut self.lanes, is_heavy, |lane| {
                lane.advance(first_due);
                lane.site_event(|site| site.poll(table, seconds, is_heavy))
            })?;
        }
        Ok(polls.next())
    }

    fn update(&mut self, event: &RouteEvent) -> Result<(), ReplayError> {
        self.input.updates += u64::from(!matches!(event, RouteEvent::PeerDown { .. }));
        let mut result = Ok(());
        self.rib.apply(event, |table, change| {
            if change.kind != ChangeKind::Rerouted {
                self.memo.forget(change.prefix);
            }
            if result.is_ok() {
                result = self
                    .lanes
                    .iter_mut()
                    .try_for_each(|lane| lane.event(|engine| engine.route_changed(table, change)));
            }
        });
        self.rib
            .free_next_hops(|| self.lanes.iter().flat_map(Lane::caches).flat_map(Cache::next_hops));
        result.and(Ok(self.rib.check_limits()?))
    }

    fn finish(mut self, plan: &Plan) -> Result<Results, ReplayError> {
        self.input.final_routes = self.rib.table().len();
        let TableSizes { given, aggregated } =
            self.aggregation.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));
        self.input.aggregated_routes = aggregated.iter().sum();
        self.input.table_slots = [aggregated, given]
            .map(|[v4, v6]| v6.saturating_mul(plan.ipv6_slots).saturating_add(v4));
        if plan.switch_kind() == SwitchKind::Routes {
            self.input.certain_misses = self.input.unrouted;
        }
        self.input.warnings.extend(distinct(self.lanes.iter().filter_map(Lane::pin_warning)));
        let (table, measured) = (self.rib.table(), self.clock.measured());
        let [runs, other_runs] =
            <[_; 2]>::from(self.lanes.split_at(self.first_other)).map(|lanes| {
                lanes
                    .iter()
                    .flat_map(|lane| lane.results(table, self.input.packets, measured))
                    .collect()
            });
        let export = self.lanes.first().zip(plan.export.as_ref());
        let export = export.map(|(lane, export)| lane.export(export, table));
        let (exported, warning) = export.transpose()?.unwrap_or_default();
        self.input.warnings.extend(warning);
        Ok(Results { input: self.input, runs, other_runs, timeline: self.clock.timeline, exported })
    }
}
