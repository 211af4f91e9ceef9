//! The handshake, and the answers to the agent's requests.

use tracing::{info, warn};

use super::Datapath;
use super::ports::Ports;
use crate::config::DatapathId;
use crate::switch::Action;
use crate::table::{Table, Timestamp};
use crate::target::{Event, Target, View};
use crate::wire::openflow::{Header, Message, Part, Request};

impl Datapath {
    #[inline]
    pub(super) fn message(&mut self, header: Header, body: &[u8], view: View<'_>, now: Timestamp) {
        match Message::decode(header, body) {
            _ if !self.channel.is_open() => {}
            Some(Message::Echo(data)) => self.channel.answer(header, &Request::EchoReply(data)),
            message if self.id.is_none() => self.shake_hands(header, message),
            Some(Message::PacketIn(packet)) => self.packet_in(&packet, view.table, now),
            Some(Message::BarrierReply) => {
                self.mirror.pipeline.barrier_answered(header.xid);
                self.is_settled |= view.entries.is_some() && self.pending_writes() == 0;
            }
            Some(Message::Error(failure)) => self.failed(header.xid, failure, view, now),
            Some(Message::Port(port, mac)) => {
                self.ports.set_mac(port, mac);
                self.mirror.refresh_groups(&self.ports);
            }
            Some(Message::Part { part, is_last }) => match (view.entries, part) {
                (Some(entries), Part::Flows(flows)) => {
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

    fn shake_hands(&mut self, header: Header, message: Option<Message<'_>>) {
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
                if self.layout.config.datapath_ids.as_ref().is_some_and(|all| !all.contains(&id)) {
                    return channel.close(&format!("the datapath id {id} is not in datapath_ids"));
                }
                channel.send(&Request::SetConfig);
                info!(switch = %id, remote = %self.remote, "switch connected");
                (self.id, self.ports) = (Some(id), Ports::new(id, self.layout.clone()));
            }
            Some(Message::Error(failure)) => channel.close(&format!("the switch says: {failure}")),
            Some(_) => {}
            None => channel.close("its handshake is malformed"),
        }
    }

    #[cold]
    pub(super) fn discard(&mut self, reason: &str, now: Timestamp) {
        self.counters.discarded += 1;
        if let Some(suppressed) = self.log.admit_distinct(reason, now) {
            warn!(switch = self.name(), reason, suppressed, "message dropped");
        }
    }

    fn surveyed(&mut self, xid: u32, part: Part, is_last: bool) {
        let Some(survey) = self.survey.as_mut().filter(|survey| survey.awaits(xid)) else { return };
        if let Part::Ports(ports) = &part {
            ports.iter().for_each(|&(port, mac)| self.ports.set_mac(port, mac));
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
        let taken = self.layout.fixed.len() + survey.foreign;
        let slots = survey.max_entries.map(|limit| limit.saturating_sub(taken));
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
        let handles =
            |prefix| entries.get(prefix).is_some_and(|it| !self.punts(view.table, it.action));
        let hits =
            counts.iter().filter(|it| handles(it.0)).fold(0, |sum, it| it.1.saturating_add(sum));
        self.events.push_back(Event::Counters(counts, hits));
    }

    /// Whether an entry with `action` hands its packets to the agent.
    pub(super) fn punts(&self, table: &Table, action: Action) -> bool {
        let egress = self.layout.gateway(table, action).and_then(|to| self.ports.egress(to));
        action != Action::Drop && egress.is_none()
    }
}
