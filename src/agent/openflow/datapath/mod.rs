//! One switch, from its handshake to the end of its connection.
//!
//! There is one way to recover from anything: read the switch back, keep the entries that are
//! right, and start the policy afresh on them. A new connection, a refused write and a wrong count
//! of entries all lead there.

mod packets;
mod recovery;
mod report;

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use tracing::{error, warn};

use super::channel::{Channel, PATIENCE};
use super::layout::Layout;
use super::mirror::Mirror;
use super::pipeline::entry_change;
use super::ports::Ports;
use super::survey::Survey;
use crate::agent::config::DatapathId;
use crate::agent::status::Counters;
use crate::agent::throttle::Throttle;
use crate::policy::{Cache, Hits, MissCounts, Outcome};
use crate::switch::Action;
use crate::table::{NextHop, RouteChange, Table, Timestamp};
use crate::wire::openflow::{Command, Header, Message, Part};

const GROUP_SWEEP_INTERVAL: Duration = Duration::from_secs(60);
/// With this many writes pending, the policy hears of no more misses.
const BUSY_BACKLOG: usize = 4096;
/// With this many beyond twice the capacity, reading the switch back is the shorter way.
const HOPELESS_BACKLOG: usize = 100_000;

enum State {
    /// The switch is to be read at this time.
    Unknown(Timestamp),
    Reading(Survey),
    /// The table is partial, so the entries that were found are left alone.
    Waiting {
        entries: usize,
    },
    Running(Box<Cache>),
}

pub struct Datapath {
    id: DatapathId,
    layout: Arc<Layout>,
    is_table_complete: bool,
    state: State,
    /// Whether the switch has confirmed all that followed from reading it.
    is_settled: bool,
    last_read: Timestamp,
    next_sweep: Timestamp,
    /// The slots that the switch has shown itself to have.
    proven_limit: Option<usize>,
    meter: Option<u32>,
    /// The transaction ids of the meter-mods.
    meter_xids: [Option<u32>; 2],
    last_refusal: Option<(Timestamp, String)>,
    mirror: Mirror,
    ports: Ports,
    reached_hosts: Vec<IpAddr>,
    counters: Counters,
    missed: MissCounts,
    log: Throttle,
}

impl Datapath {
    pub fn new(id: DatapathId, layout: Arc<Layout>, is_complete: bool, now: Timestamp) -> Self {
        let meter = layout.config.max_misses_per_second.map(|_| layout.config.meter.get());
        Self {
            id,
            is_table_complete: is_complete,
            state: State::Unknown(now),
            is_settled: false,
            last_read: now,
            next_sweep: now + GROUP_SWEEP_INTERVAL,
            proven_limit: None,
            meter,
            meter_xids: [None; 2],
            last_refusal: None,
            mirror: Mirror::new(layout.clone(), meter),
            ports: Ports::new(id, layout.clone()),
            reached_hosts: Vec::new(),
            counters: Counters::default(),
            missed: MissCounts::default(),
            log: Throttle::default(),
            layout,
        }
    }

    pub fn id(&self) -> DatapathId {
        self.id
    }

    pub fn trust_table(&mut self, now: Timestamp) {
        self.is_table_complete = true;
        if matches!(self.state, State::Waiting { .. }) {
            self.forget(now);
        }
    }

    /// Takes a message, which is `None` if it is malformed.
    #[inline]
    pub fn handle(
        &mut self,
        header: Header,
        message: Option<Message<'_>>,
        channel: &mut Channel,
        table: &Table,
        now: Timestamp,
    ) {
        match message {
            Some(Message::PacketIn(packet)) => self.packet_in(&packet, channel, table, now),
            Some(Message::BarrierReply) => {
                self.mirror.pipeline.barrier_answered(header.xid);
                if !self.is_settled && self.mirror.pipeline.len() == 0 {
                    self.is_settled = matches!(self.state, State::Running(_));
                    self.poll_if_due(channel, now);
                }
            }
            Some(Message::Error(failure)) => self.failed(header.xid, failure, channel, table, now),
            Some(Message::Port(port, mac)) => {
                self.ports.set_mac(port, mac);
                self.mirror.refresh_groups(&self.ports);
            }
            Some(Message::Part { part, is_last }) => match (&self.state, part) {
                (State::Running(cache), Part::Flows(flows)) => {
                    let is_held = |prefix| cache.switch().get(prefix).is_some();
                    self.mirror.polling.add(header.xid, &flows, is_held);
                    if is_last {
                        self.polled(header.xid, table, now);
                    }
                }
                (_, part) => self.surveyed(header.xid, part, is_last, channel, table, now),
            },
            Some(_) => {}
            None => self.discard(&format!("a message of type {} is malformed", header.kind), now),
        }
    }

    #[cold]
    fn discard(&mut self, reason: &str, now: Timestamp) {
        self.counters.discarded += 1;
        if let Some(suppressed) = self.log.admit_distinct(reason, now) {
            warn!(switch = %self.id, reason, suppressed, "message dropped");
        }
    }

    pub fn route_changed(&mut self, table: &Table, change: &RouteChange) {
        self.decide(table, |cache| cache.route_changed(table, change));
    }

    /// Puts an event to the cache, if there is one, and queues its writes.
    #[inline]
    fn decide(&mut self, table: &Table, event: impl FnOnce(&mut Cache) -> Outcome<'_>) {
        let State::Running(cache) = &mut self.state else { return };
        let (flushes, slots) = (cache.flushes(), cache.switch().capacity().slots);
        match event(cache) {
            Ok(writes) => self.mirror.follow(writes, table, &mut self.ports, &mut self.counters),
            Err(refusal) => {
                error!(switch = %self.id, %refusal, "the policy made an impossible write");
                return self.forget(self.last_read + recovery::RETRY_AFTER);
            }
        }
        self.counters.flushes += cache.flushes() - flushes;
        if self.mirror.pipeline.len() > HOPELESS_BACKLOG.saturating_add(slots.saturating_mul(2)) {
            warn!(switch = %self.id, "the switch is far behind with its writes; reading it back");
            self.forget(self.last_read + recovery::RETRY_AFTER);
        }
    }

    pub fn tick(&mut self, channel: &mut Channel, table: &Table, now: Timestamp) {
        self.read_if_due(channel, now);
        let delay = match &self.state {
            State::Reading(survey) => now.since(survey.started),
            _ => self.mirror.pipeline.delay(now).max(self.mirror.polling.delay(now)),
        };
        if delay >= PATIENCE {
            return channel.close("it does not answer");
        }
        if self.ports.tick(|gateway| self.mirror.has_group(gateway), channel, now) {
            self.mirror.refresh_groups(&self.ports);
        }
        if let State::Running(cache) = &self.state
            && now >= self.next_sweep
        {
            self.next_sweep = now + GROUP_SWEEP_INTERVAL;
            self.mirror.delete_unused_groups(cache.switch(), table);
        }
        self.missed.fade(now);
        self.last_refusal.take_if(|(when, _)| now.since(*when) >= PATIENCE);
        self.poll_if_due(channel, now);
    }

    fn poll_if_due(&mut self, channel: &mut Channel, now: Timestamp) {
        let State::Running(cache) = &self.state else { return };
        if self.is_settled && self.mirror.polling.is_due(now) {
            let unsent = |wanted| {
                let changes = self.mirror.pipeline.waiting().filter_map(entry_change);
                changes.filter(|&(command, _)| command == wanted).count()
            };
            let expected = self.layout.fixed.len() + cache.switch().len() + unsent(Command::Delete)
                - unsent(Command::Add);
            self.mirror.polling.start(self.layout.owner, expected, channel, now);
        }
    }

    fn polled(&mut self, xid: u32, table: &Table, now: Timestamp) {
        let (State::Running(cache), Some(growth)) = (&self.state, self.mirror.polling.finish(xid))
        else {
            return;
        };
        if self.mirror.polling.has_drifted() {
            warn!(switch = %self.id, "something else has changed the agent's entries");
            return self.forget(now);
        }
        let as_hits =
            |(prefix, packets)| Some(Hits { entry: cache.switch().get(prefix)?, packets });
        let hits: Vec<_> = growth.into_iter().filter_map(as_hits).collect();
        for Hits { entry, packets } in &hits {
            if !self.punts(table, entry.action) {
                self.counters.hits = self.counters.hits.saturating_add(*packets);
            }
        }
        self.decide(table, |cache| cache.poll(table, hits, 1));
    }

    /// Whether an entry with `action` hands its packets to the agent.
    fn punts(&self, table: &Table, action: Action) -> bool {
        let egress = self.layout.gateway(table, action).and_then(|to| self.ports.egress(to));
        action != Action::Drop && egress.is_none()
    }

    pub fn can_write(&self) -> bool {
        self.mirror.pipeline.can_send()
    }

    pub fn write(&mut self, channel: &mut Channel, now: Timestamp) {
        self.read_if_due(channel, now);
        self.mirror.pipeline.send(channel, now);
    }

    pub fn take_reached_hosts(&mut self) -> Vec<IpAddr> {
        std::mem::take(&mut self.reached_hosts)
    }

    pub fn reaches(&self, host: IpAddr) -> bool {
        let gateway = self.layout.gateways.of(Some(&NextHop::Address(host)));
        gateway.and_then(|gateway| self.ports.egress(gateway)).is_some()
    }
}
