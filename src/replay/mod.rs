//! Replays packets and route updates through many caches in one pass.
//!
//! Packets and updates are merged by time, the update first on a tie. Each packet is looked up
//! once, and the packets between two updates go to each cache as a batch.

mod files;
mod lane;
mod results;
mod schedule;

pub use files::{Files, replay_files};
pub use results::{InputSummary, Results, Run};
pub use schedule::Align;

use lane::Lane;
use schedule::Schedule;

use crate::input::{InputError, Packet, Update};
use crate::policy::{PolicyKind, Settings};
use crate::switch::{Capacity, Violation};
use crate::table::{Rib, RouteEvent, RouteId};

/// The caches to run: every policy at every capacity.
#[derive(Clone, Debug)]
pub struct Plan {
    pub policies: Vec<PolicyKind>,
    pub capacities: Vec<usize>,
    pub alpha: u64,
    pub ipv6_slots: usize,
    pub verify: bool,
    pub align: Align,
}

#[derive(Debug, thiserror::Error)]
pub enum ReplayError {
    #[error(transparent)]
    Input(#[from] InputError),
    #[error("policy {policy} at capacity {capacity} broke the invariant: {violation}")]
    Invariant { policy: &'static str, capacity: usize, violation: Violation },
}

/// Runs `plan` on the table in `rib`.
pub fn replay(
    plan: &Plan,
    rib: &mut Rib,
    updates: impl Iterator<Item = Result<Update, InputError>>,
    batches: impl Iterator<Item = Result<Vec<Packet>, InputError>>,
) -> Result<Results, ReplayError> {
    let mut replay = Replay::new(plan, rib);
    let mut schedule = Schedule::new(updates, plan.align)?;
    for batch in batches {
        let batch = batch?;
        let mut rest = batch.as_slice();
        while let Some(first) = rest.first() {
            while let Some(event) = schedule.take_due(first.time)? {
                replay.update(&event)?;
            }
            let until_update = schedule
                .next_time()
                .and_then(|next| rest.iter().position(|packet| packet.time >= next));
            let (now, later) = rest.split_at(until_update.unwrap_or(rest.len()));
            replay.packets(now)?;
            rest = later;
        }
    }
    while let Some(event) = schedule.take()? {
        replay.update(&event)?;
    }
    Ok(replay.finish(schedule.warning()))
}

struct Replay<'a> {
    rib: &'a mut Rib,
    lanes: Vec<Lane>,
    input: InputSummary,
    routes_of_batch: Vec<Option<RouteId>>,
}

impl<'a> Replay<'a> {
    fn new(plan: &Plan, rib: &'a mut Rib) -> Self {
        let mut lanes = Vec::new();
        for policy in &plan.policies {
            for &slots in &plan.capacities {
                let capacity = Capacity { slots, ipv6_slots: plan.ipv6_slots };
                lanes.push(Lane::new(
                    policy,
                    Settings { capacity, alpha: plan.alpha },
                    plan.verify,
                ));
            }
        }
        let input = InputSummary { routes: rib.table().len(), ..InputSummary::default() };
        Self { rib, lanes, input, routes_of_batch: Vec::new() }
    }

    fn packets(&mut self, packets: &[Packet]) -> Result<(), ReplayError> {
        let (table, routes) = (self.rib.table(), &mut self.routes_of_batch);
        routes.clear();
        routes.extend(packets.iter().map(|packet| table.lookup(packet.destination)));
        self.input.packets += packets.len() as u64;
        self.input.unrouted += routes.iter().filter(|route| route.is_none()).count() as u64;
        self.lanes.iter_mut().try_for_each(|lane| lane.packets(table, packets, routes))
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
        result
    }

    fn finish(mut self, warning: Option<String>) -> Results {
        self.input.final_routes = self.rib.table().len();
        self.input.warnings.extend(warning);
        let runs = self.lanes.iter().map(|lane| lane.result(self.input.packets)).collect();
        Results { input: self.input, runs }
    }
}
