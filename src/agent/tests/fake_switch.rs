//! A switch that really matches packets, and takes every liberty that OpenFlow allows it.

use std::collections::{BTreeMap, VecDeque};
use std::net::IpAddr;

use bytes::BufMut;

use super::{Agent, ConnectionId, Device, Ends, Protocol, Socket, Timestamp};
use crate::wire::openflow::{Egress, Flow, Header, Match, Message, Part, Treatment};

/// A message to the agent.
pub fn message(kind: u8, xid: u32, body: &[u8]) -> Vec<u8> {
    [&[4, kind][..], &(body.len() as u16 + 8).to_be_bytes(), &xid.to_be_bytes(), body].concat()
}

pub fn packet_in(port: u32, frame: &[u8]) -> Vec<u8> {
    let mut body = vec![0xff; 4];
    body.put_u16(frame.len() as u16);
    body.put_slice(&[0; 10]);
    body.put_slice(&[0, 1, 0, 12, 0x80, 0, 0, 4]);
    body.put_u32(port);
    body.put_slice(&[0; 6]);
    message(10, 0, &[&body, frame].concat())
}

pub fn port_status(port: u32, is_up: bool) -> Vec<u8> {
    let state = u32::from(!is_up).to_be_bytes();
    message(12, 0, &[&[2; 8][..], &port.to_be_bytes(), &[0; 32], &state, &[0; 24]].concat())
}

/// `tail` follows a two-byte length that counts both.
fn sized(tail: &[u8]) -> Vec<u8> {
    [&(tail.len() as u16 + 2).to_be_bytes()[..], tail].concat()
}

fn part(kind: u8, is_last: bool, items: &[u8]) -> Vec<u8> {
    [&[0, kind, 0, u8::from(!is_last), 0, 0, 0, 0][..], items].concat()
}

fn decode_part(kind: u8, item: &[u8]) -> Part {
    let body = part(kind, true, item);
    match Message::decode(Header { version: 4, kind: 19, xid: 0 }, &body) {
        Some(Message::Part { part, .. }) => part,
        other => panic!("{other:?}"),
    }
}

/// What a packet-out has sent.
pub struct Sent {
    pub port: u32,
    pub frame: Vec<u8>,
}

#[derive(Default)]
pub struct FakeSwitch {
    pub id: u64,
    /// The entries that fit. The switch does not report it.
    pub limit: usize,
    /// Each entry, and its description up to the counters and after them.
    pub flows: Vec<(Flow, Vec<u8>, Vec<u8>)>,
    groups: BTreeMap<u32, (Option<Egress>, Vec<u8>)>,
    requests: VecDeque<(Header, Vec<u8>)>,
    pub replies: Vec<u8>,
    pub sent: Vec<Sent>,
    /// Without those of the lease.
    pub flow_mods: usize,
    pub group_mods: usize,
    pub refuses_groups: bool,
    /// Its groups are refused.
    pub bad_port: Option<u32>,
    pub refuses_flow: Option<fn(&Flow) -> bool>,
    pub has_meters: bool,
    pub is_open: bool,
    /// All that it has sent on this connection.
    pub recording: Vec<u8>,
}

impl FakeSwitch {
    /// Queues the agent's messages, with the changes between two barriers reversed.
    pub fn receive(&mut self, mut bytes: &[u8]) {
        let mut run = Vec::new();
        while let Some((header, body)) = Header::split(&mut bytes).unwrap() {
            if matches!(header.kind, 14 | 15) {
                run.push((header, body.to_vec()));
            } else {
                self.requests.extend(run.drain(..).rev().chain([(header, body.to_vec())]));
            }
        }
        assert!(run.is_empty(), "changes must end with a barrier");
    }

    fn describe(&self, kind: u8) -> Vec<(u8, Vec<u8>)> {
        let flow = |(flow, head, tail): &(Flow, Vec<u8>, Vec<u8>)| {
            sized(&[head, &flow.packets.to_be_bytes()[..], &[0; 8], tail].concat())
        };
        let items: Vec<_> = match kind {
            1 => self.flows.iter().map(flow).collect(),
            7 => self.groups.values().map(|(_, description)| description.clone()).collect(),
            _ => return vec![(1, vec![0, 1, 0, 2])],
        };
        let parts = items.iter().map(|item| part(kind, false, item));
        parts.chain([part(kind, true, &[])]).map(|body| (19, body)).collect()
    }

    fn flow_mod(&mut self, body: &[u8]) -> Option<[u8; 4]> {
        let head = [&[0; 10][..], &body[22..24], &[0; 10], &body[..8]].concat();
        let tail = body[40..].to_vec();
        let Part::Flows(mut flows) = decode_part(1, &sized(&[&head, &[0; 16][..], &tail].concat()))
        else {
            unreachable!()
        };
        let flow = flows.remove(0);
        self.flow_mods += usize::from(!matches!(flow.matches, Match::Lease(_)));
        if (self.refuses_flow).is_some_and(|refuses| refuses(&flow)) {
            return Some([0, 4, 0, 6]);
        }
        if matches!(flow.treatment, Some(Treatment::Group(id)) if !self.groups.contains_key(&id)) {
            return Some([0, 2, 0, 9]);
        }
        let is_same = |old: &Flow| (old.priority, &old.matches) == (flow.priority, &flow.matches);
        match (body[17], self.flows.iter().position(|(old, ..)| is_same(old))) {
            (0 | 2, Some(index)) => {
                let packets = self.flows[index].0.packets;
                self.flows[index] = (Flow { packets, ..flow }, head, tail);
            }
            (0, None) if self.flows.len() >= self.limit => return Some([0, 5, 0, 1]),
            (0, None) => self.flows.push((flow, head, tail)),
            (4, Some(index)) => drop(self.flows.remove(index)),
            _ => {}
        }
        None
    }

    fn group_mod(&mut self, body: &[u8]) -> Option<[u8; 4]> {
        self.group_mods += 1;
        let description = sized(&body[2..]);
        let Part::Groups(groups) = decode_part(7, &description) else { unreachable!() };
        let (id, egress) = groups[0];
        match (body[1], self.groups.contains_key(&id)) {
            _ if self.refuses_groups => return Some([0, 6, 0, 3]),
            // It has no select groups.
            _ if body[2] == 1 => return Some([0, 6, 0, 10]),
            _ if egress.is_some_and(|it| Some(it.port) == self.bad_port) => {
                return Some([0, 2, 0, 4]);
            }
            (0, false) | (1, true) => drop(self.groups.insert(id, (egress, description))),
            (2, _) => {
                self.groups.remove(&id);
                self.flows.retain(|(flow, ..)| flow.treatment != Some(Treatment::Group(id)));
            }
            _ => return Some([0, 6, 0, 0]),
        }
        None
    }

    fn matching(&self, address: IpAddr) -> Option<usize> {
        let matches = |flow: &Flow| match flow.matches {
            Match::Destination(prefix) => prefix.contains(address),
            ref other => *other == Match::All,
        };
        let all = self.flows.iter().enumerate().filter(|(_, (flow, ..))| matches(flow));
        all.max_by_key(|(_, (flow, ..))| flow.priority).map(|(index, _)| index)
    }

    /// `None` for a miss, and `Some(None)` for a drop.
    pub fn egress(&self, address: IpAddr) -> Option<Option<Egress>> {
        match self.flows[self.matching(address)?].0.treatment? {
            Treatment::Group(id) => self.groups[&id].0.map(Some),
            Treatment::Drop => Some(None),
            _ => None,
        }
    }

    pub fn group_count(&self) -> usize {
        self.groups.len()
    }
}

impl Device for FakeSwitch {
    const FIXED: usize = 16;

    fn new(limit: usize) -> Self {
        Self { id: 1, limit, ..Self::default() }
    }

    fn connect(&mut self, agent: &mut Agent, link: ConnectionId, now: Timestamp) {
        let ends = Ends { local: ([0; 4], 1).into(), remote: ([0; 4], 2).into() };
        self.is_open = agent.accept(link, Protocol::OPENFLOW, ends, now);
        (self.requests, self.recording, self.replies) =
            (VecDeque::new(), vec![], message(0, 1, &[]));
    }

    fn deliver(&mut self, agent: &mut Agent, link: ConnectionId, now: Timestamp) {
        if !self.replies.is_empty() {
            agent.received(link, &self.replies, now);
            self.recording.append(&mut self.replies);
        }
    }

    fn fetch(&mut self, agent: &mut Agent, link: ConnectionId, now: Timestamp) -> bool {
        let mut out = Vec::new();
        self.is_open = agent.take_output(link, &mut out, now) == Socket::KeepOpen;
        self.receive(&out);
        !out.is_empty()
    }

    fn step(&mut self) -> bool {
        let Some((Header { kind, xid, .. }, body)) = self.requests.pop_front() else {
            return false;
        };
        let answers = match kind {
            2 => vec![(3, body)],
            5 => vec![(6, [&self.id.to_be_bytes()[..], &[0; 16]].concat())],
            13 => {
                let (actions, frame) = body[16..].split_at(body[9].into());
                let word = |from_end| {
                    u32::from_be_bytes(actions[actions.len() - from_end..][..4].try_into().unwrap())
                };
                let is_group = actions.len() == 8;
                let port = if is_group { self.groups[&word(4)].0.unwrap().port } else { word(12) };
                self.sent.push(Sent { port, frame: frame.into() });
                vec![]
            }
            14 => self.flow_mod(&body).map(|error| (1, error.into())).into_iter().collect(),
            15 => self.group_mod(&body).map(|error| (1, error.into())).into_iter().collect(),
            18 => self.describe(body[1]),
            20 => vec![(21, vec![])],
            29 if !self.has_meters => vec![(1, vec![0, 1, 0, 1])],
            _ => vec![],
        };
        answers.iter().for_each(|(kind, body)| self.replies.extend(message(*kind, xid, body)));
        true
    }

    /// A packet arrives on port 9.
    fn take_packet(&mut self, address: IpAddr) {
        if let Some(index) = self.matching(address) {
            self.flows[index].0.packets += 1;
        }
        match self.egress(address) {
            None => self.replies.extend(packet_in(9, &frame(address))),
            Some(None) => {}
            Some(Some(egress)) => self.sent.push(Sent { port: egress.port, frame: frame(address) }),
        }
    }

    fn departures(&mut self) -> Vec<(u32, Vec<u8>)> {
        self.sent.drain(..).map(|sent| (sent.port, sent.frame)).collect()
    }

    fn port(&self, address: IpAddr) -> Option<Option<u32>> {
        self.egress(address).map(|egress| egress.map(|it| it.port))
    }

    fn entries(&self) -> usize {
        self.flows.len()
    }
}

pub fn frame(destination: IpAddr) -> Vec<u8> {
    let ethernet = etherparse::PacketBuilder::ethernet2([2; 6], [4; 6]);
    let ip = match destination {
        IpAddr::V4(to) => ethernet.ipv4([198, 51, 100, 1], to.octets(), 64),
        IpAddr::V6(to) => ethernet.ipv6([0x20; 16], to.octets(), 64),
    };
    let mut frame = Vec::new();
    ip.udp(1, 2).write(&mut frame, &[]).unwrap();
    frame
}
