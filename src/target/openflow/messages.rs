//! The handshake, and the answers to the agent's requests.

use tracing::{info, warn};

use super::Datapath;
use super::mirror::Mirror;
use super::refusals::Refusals;
use crate::config::DatapathId;
use crate::switch::Entry;
use crate::table::{Table, Timestamp};
use crate::target::router::Neighbors;
use crate::target::{Event, View};
use crate::wire::openflow::{Flow, Header, Message, Part, Request, Treatment};

impl Datapath {
    #[inline]
    pub(super) fn message(&mut self, header: Header, body: &[u8], view: View<'_>, now: Timestamp) {
        match Message::decode(header, body) {
            _ if !self.channel.is_open() => {}
            Some(Message::Echo(data)) => self.channel.answer(header, &Request::EchoReply(data)),
            message if self.id.is_none() => self.shake_hands(header, message, now),
            // The master forwards it.
            Some(Message::PacketIn(_)) if !self.lease.is_held() => {}
            Some(Message::PacketIn(packet)) => self.packet_in(&packet, view, now),
            Some(Message::BarrierReply) => {
                self.mirror.pipeline.barrier_answered(header.xid);
                self.lease.barrier_answered(header.xid);
                self.mirror.release_frames(&mut self.neighbors, &mut self.channel);
                self.is_settled |= view.entries.is_some() && self.mirror.pipeline.len() == 0;
            }
            Some(Message::Error(failure)) => self.failed(header.xid, failure, view, now),
            Some(Message::Port(port)) => self.neighbors.set_port(port.number, Some(port)),
            Some(Message::PortGone(number)) => self.neighbors.set_port(number, None),
            Some(Message::Role { generation }) => self.lease.generation = Some(generation),
            Some(Message::Part { part, is_last }) => match (view.entries, part) {
                (_, Part::Flows(flows)) if self.lease.is_look(header.xid) => {
                    self.lease.found(&flows);
                    if is_last {
                        self.decide_role(now);
                    }
                }
                (Some(entries), Part::Flows(flows)) => {
                    self.look_for_rivals(&flows, now);
                    self.mirror.polling.add(header.xid, &flows, |it| entries.get(it).is_some());
                    if is_last {
                        self.polled(header.xid, view);
                    }
                }
                (_, part) => self.surveyed(header.xid, part, is_last),
            },
            Some(_) => {}
            None => self.discard(&format!("a message of type {} is malformed", header.kind), now),
        }
    }

    fn shake_hands(&mut self, header: Header, message: Option<Message<'_>>, now: Timestamp) {
        let channel = &mut self.channel;
        match message {
            Some(Message::Hello { is_compatible: true }) => {
                channel.send(&Request::Features);
            }
            Some(Message::Hello { is_compatible: false }) => {
                channel.answer(header, &Request::Incompatible);
                channel.close("it does not offer OpenFlow 1.3; enable that version on the switch");
            }
            Some(Message::Features { is_auxiliary: true, .. }) => {
                channel.close("auxiliary connections are not supported");
            }
            Some(Message::Features { datapath_id, .. }) => {
                let id = DatapathId(datapath_id);
                if let Err(reason) = self.layout.admit(id) {
                    return channel.close(&reason);
                }
                if let Some((_, own)) = self.layout.of_members.iter().find(|it| it.0 == id) {
                    self.layout = own.clone();
                    self.mirror = Mirror::new(self.layout.clone(), self.meter, Refusals::default());
                }
                channel.send(&Request::SetConfig);
                channel.send(&Request::SetAsync);
                self.lease.tick(channel, now);
                info!(switch = %id, remote = %self.remote, "switch connected");
                self.name =
                    self.layout.member.as_ref().map_or(id.to_string(), |(_, name)| name.clone());
                (self.id, self.neighbors) =
                    (Some(id), Neighbors::new(id.0, self.layout.gateways.clone()));
            }
            Some(Message::Error(failure)) => channel.close(&format!("the switch says: {failure}")),
            Some(_) => {}
            None => channel.close("its handshake is malformed"),
        }
    }

    pub(super) fn decide_role(&mut self, now: Timestamp) {
        let was_standing_by = self.lease.is_standing_by();
        self.lease.decide(&mut self.channel, now);
        match (was_standing_by, self.lease.is_standing_by()) {
            (false, true) => info!(switch = self.name, "another agent is master; standing by"),
            (true, false) => warn!(switch = self.name, "the master has gone; taking over"),
            _ => {}
        }
    }

    pub(super) fn step_down(&mut self, now: Timestamp) {
        if self.lease.is_held() {
            warn!(switch = self.name, "another controller has become master; standing by");
            self.lease.stand_by(&mut self.channel, now);
            self.neighbors.forget();
            self.reset();
        }
    }

    fn look_for_rivals(&mut self, flows: &[Flow], now: Timestamp) {
        match self.lease.rivalry(flows) {
            Some(true) => self.step_down(now),
            Some(false) => self.events.push_back(Event::Diverged),
            None => {}
        }
    }

    #[cold]
    pub(super) fn discard(&mut self, reason: &str, now: Timestamp) {
        self.counters.discarded += 1;
        if let Some(suppressed) = self.log.admit_distinct(reason, now) {
            warn!(switch = self.name, reason, suppressed, "message dropped");
        }
    }

    fn surveyed(&mut self, xid: u32, part: Part, is_last: bool) {
        let Some(survey) = self.survey.as_mut().filter(|survey| survey.awaits(xid)) else { return };
        if let Part::Ports(ports) = &part {
            ports.iter().for_each(|&port| self.neighbors.set_port(port.number, Some(port)));
            if is_last {
                self.neighbors.end_listing();
            }
        }
        if let Err(reason) = survey.add(&self.layout, part) {
            return self.channel.close(reason);
        }
        if is_last {
            survey.finish(xid);
            self.report_if_surveyed();
        }
    }

    pub(super) fn report_if_surveyed(&mut self) {
        let Some(survey) = self.survey.as_ref().filter(|survey| survey.is_done()) else { return };
        // The lease takes a slot too.
        let taken = self.layout.fixed.len() + 1 + survey.foreign;
        let slots = survey.max_entries.map(|limit| limit.saturating_sub(taken));
        let has_turned = std::mem::take(&mut self.neighbors.has_turned);
        self.events.extend(has_turned.then_some(Event::Reachability));
        self.events.push_back(Event::Found(survey.entries.keys().copied().collect(), slots));
        // The mirror must know whether the meter was refused meanwhile.
        self.stop();
    }

    pub(super) fn polled(&mut self, xid: u32, view: View<'_>) {
        let Some((entries, counts)) = view.entries.zip(self.mirror.polling.finish(xid)) else {
            return;
        };
        if self.mirror.polling.has_drifted() {
            return self.events.push_back(Event::Diverged);
        }
        let is_hit = |it: Entry| !it.action.passes_on() && !self.punts(view.table, it);
        let handles = |prefix| entries.get(prefix).is_some_and(is_hit);
        let hits =
            counts.iter().filter(|it| handles(it.0)).fold(0, |sum, it| it.1.saturating_add(sum));
        self.events.push_back(Event::Counters(counts, hits));
    }

    /// Whether `entry` hands its packets to the agent.
    pub(super) fn punts(&self, table: &Table, entry: Entry) -> bool {
        match self.mirror.way(entry, table) {
            Ok(gateways) => gateways.iter().all(|&it| self.neighbors.egress(it).is_none()),
            Err(treatment) => treatment != Treatment::Drop,
        }
    }
}
