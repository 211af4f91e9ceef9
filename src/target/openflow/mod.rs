//! An OpenFlow 1.3 switch, from its handshake to the end of its connection.
//!
//! | module | job |
//! |---|---|
//! | [`channel`] | the connection's bytes, queues and keepalives |
//! | [`messages`], [`packets`], [`errors`] | what the switch's messages mean |
//! | [`layout`] | which entries the agent owns, and what they look like |
//! | [`mirror`] | turns writes into flow-mods and group-mods |
//! | [`pipeline`] | sends those so that a refusal never leaves a cover without what is inside it |
//! | [`survey`] | reads the switch back |
//! | [`gateways`], [`ports`] | how next hops are reached, and their MAC addresses by ARP and ND |
//! | [`polling`] | reads the entries' counters |

mod channel;
mod errors;
mod gateways;
mod layout;
mod messages;
mod mirror;
mod packets;
mod pipeline;
mod polling;
mod ports;
mod report;
mod survey;

use std::collections::VecDeque;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

pub use layout::Layout;
use tracing::warn;

use self::channel::{Channel, Inbox, PATIENCE};
use self::mirror::Mirror;
use self::ports::Ports;
use self::survey::Survey;
use super::{Event, Target, View};
use crate::config::DatapathId;
use crate::net::{ConnectionId, Endpoint, Socket, Throttle};
use crate::status::{SwitchExplanation, SwitchStatus};
use crate::switch::{Action, Counters, Write};
use crate::table::{NextHop, Prefix, Table, Timestamp};
use crate::wire::openflow::{Command, Request};

const GROUP_SWEEP_INTERVAL: Duration = Duration::from_secs(60);

pub struct Datapath {
    layout: Arc<Layout>,
    remote: SocketAddr,
    /// `None` until the switch has said who it is.
    id: Option<DatapathId>,
    inbox: Inbox,
    channel: Channel,
    /// From the start of a reading until the driver has heard of its result.
    survey: Option<Survey>,
    /// Whether the switch has confirmed all that followed from reading it.
    is_settled: bool,
    next_sweep: Timestamp,
    meter: Option<u32>,
    /// The transaction ids of the meter-mods.
    meter_xids: [Option<u32>; 2],
    mirror: Mirror,
    ports: Ports,
    events: VecDeque<Event>,
    /// Those that the driver cannot know: `shed`, `unresolved` and `discarded`.
    counters: Counters,
    log: Throttle,
}

impl Datapath {
    pub fn new(layout: &Arc<Layout>, remote: SocketAddr, now: Timestamp) -> Self {
        let meter = layout.config.max_misses_per_second.map(|_| layout.config.meter.get());
        Self {
            layout: layout.clone(),
            remote,
            id: None,
            inbox: Inbox::default(),
            channel: Channel::new(now),
            survey: None,
            is_settled: false,
            next_sweep: now,
            meter,
            meter_xids: [None; 2],
            mirror: Mirror::new(layout.clone(), meter),
            ports: Ports::new(DatapathId(0), layout.clone()),
            events: VecDeque::new(),
            counters: Counters::default(),
            log: Throttle::default(),
        }
    }
}

impl Target for Datapath {
    fn name(&self) -> String {
        self.id.map(|id| id.to_string()).unwrap_or_default()
    }

    fn is_present(&self) -> bool {
        self.id.is_some() && self.channel.is_open()
    }

    fn read_back(&mut self, now: Timestamp) {
        let channel = &mut self.channel;
        if let Some((id, rate)) = self.meter.zip(self.layout.config.max_misses_per_second) {
            // Deleting the meter would delete table-miss, so it is added in case it is missing.
            self.meter_xids = [Command::Add, Command::Modify].map(|command| {
                channel.send(&Request::Barrier);
                Some(channel.send(&Request::Meter { command, id, packets_per_second: rate.get() }))
            });
        }
        self.survey = Some(Survey::start(&self.layout, channel, now));
    }

    fn does(&mut self, prefix: Prefix, action: Action, table: &Table) -> bool {
        let found = self.survey.as_ref().and_then(|it| Some((it, it.entries.get(&prefix)?)));
        found.is_some_and(|(survey, flow)| self.mirror.does(survey, flow, action, table))
    }

    fn start(&mut self, evictions: &[Write], _: &Table) {
        self.survey.iter().for_each(|survey| self.mirror.adopt(survey, evictions, &mut self.ports));
    }

    fn write(&mut self, writes: &[Write], table: &Table) {
        self.mirror.follow(writes, table, &mut self.ports);
    }

    fn pending_writes(&self) -> usize {
        self.mirror.pipeline.len()
    }

    fn stop(&mut self) {
        (self.mirror, self.is_settled) = (Mirror::new(self.layout.clone(), self.meter), false);
    }

    fn next_event(&mut self) -> Option<Event> {
        self.events.pop_front()
    }

    fn flush(&mut self, view: View<'_>, now: Timestamp) {
        if self.survey.take_if(|survey| survey.is_done()).is_some() {
            self.mirror.add_fixed_entries();
            self.next_sweep = now + GROUP_SWEEP_INTERVAL;
        }
        if let Some(entries) =
            view.entries.filter(|_| self.is_settled && self.mirror.polling.is_due())
        {
            let unsent = |command| self.mirror.pipeline.unsent(command);
            let expected = self.layout.fixed.len() + entries.len() + unsent(Command::Delete)
                - unsent(Command::Add);
            self.mirror.polling.start(self.layout.owner, expected, &mut self.channel, now);
        }
    }

    fn tick(&mut self, view: View<'_>, now: Timestamp) {
        self.channel.tick(self.id.is_some(), now);
        let delay = match &self.survey {
            Some(survey) => now.since(survey.started),
            None => self.mirror.pipeline.delay(now).max(self.mirror.polling.delay(now)),
        };
        if delay >= PATIENCE {
            return self.channel.close("it does not answer");
        }
        if self.ports.tick(|gateway| self.mirror.has_group(gateway), &mut self.channel, now) {
            self.mirror.refresh_groups(&self.ports);
        }
        if let Some(entries) = view.entries.filter(|_| now >= self.next_sweep) {
            self.next_sweep = now + GROUP_SWEEP_INTERVAL;
            self.mirror.delete_unused_groups(entries, view.table);
        }
    }

    fn poll_counters(&mut self) -> bool {
        self.mirror.polling.is_resting = false;
        true
    }

    fn reaches(&self, host: IpAddr) -> bool {
        let gateway = self.layout.gateways.of(Some(&NextHop::Address(host)));
        gateway.and_then(|gateway| self.ports.egress(gateway)).is_some()
    }

    fn report(&self, view: View<'_>, status: &mut SwitchStatus, _: &mut Vec<String>) {
        self.complete_status(view, status);
    }

    fn explain(&self, view: View<'_>, address: IpAddr) -> SwitchExplanation {
        self.explanation(view, address)
    }

    fn endpoint(&mut self) -> Option<&mut dyn Endpoint> {
        Some(self)
    }

    fn received(&mut self, _: ConnectionId, bytes: &[u8], view: View<'_>, now: Timestamp) {
        self.channel.heard(now);
        let mut inbox = std::mem::take(&mut self.inbox);
        let outcome = inbox.deliver(bytes, |header, body| self.message(header, body, view, now));
        outcome.unwrap_or_else(|reason| self.channel.close(reason));
        self.inbox = inbox;
    }
}

impl Endpoint for Datapath {
    fn has_output(&self, _: ConnectionId) -> bool {
        self.channel.has_output() || self.mirror.pipeline.can_send()
    }

    fn take_output(&mut self, _: ConnectionId, out: &mut Vec<u8>, now: Timestamp) -> Socket {
        if self.channel.is_open() {
            self.mirror.pipeline.send(&mut self.channel, now);
        }
        self.channel.take_output(out)
    }

    fn disconnected(&mut self, _: ConnectionId, reason: &str, now: Timestamp) {
        let reason = self.channel.closed_because().unwrap_or(reason);
        if let Some(id) = self.id {
            warn!(switch = %id, reason, "switch disconnected");
        } else if let Ok(mut log) = self.layout.refusal_log.lock()
            && let Some(suppressed) = log.admit_distinct(reason, now)
        {
            warn!(remote = %self.remote, reason, suppressed, "OpenFlow connection refused");
        }
    }

    fn close(&mut self, reason: &str) {
        self.channel.close(reason);
    }
}
