//! Decides which of a switch's agents is its master.
//!
//! The master keeps renewing an entry that names it and soon times out. The others stand by until
//! they find none. Roles then make the switch refuse the writes of a master that has been replaced.

use std::net::SocketAddr;
use std::time::Duration;

use super::channel::Channel;
use super::layout::PUNT_PRIORITY;
use crate::table::Timestamp;
use crate::wire::mac::Mac;
use crate::wire::openflow::{Command, Flow, Match, Owner, Query, Request, Role, Treatment};

pub const LEASE_SECONDS: u16 = 3;
pub const RENEWAL_INTERVAL: Duration = Duration::from_secs(1);
const LOOK_INTERVAL: Duration = Duration::from_millis(400);

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    /// It has only just connected, so a lease in its name is left from its own last run.
    New,
    Standby,
    Master,
}

/// A query for leases that is not fully answered yet.
struct Look {
    xid: u32,
    sent: Timestamp,
    is_taken: bool,
}

pub struct Lease {
    owner: Owner,
    name: Mac,
    state: State,
    look: Option<Look>,
    /// The barrier after a renewal that is not confirmed yet, and when it was sent.
    unconfirmed: Option<(u32, Timestamp)>,
    /// When the next look or renewal is due.
    due: Timestamp,
    /// That of the latest master. `None` if the switch knows no roles.
    pub generation: Option<u64>,
    /// The transaction ids of the last request for a role, and of the last renewal.
    pub claim_xid: Option<u32>,
    pub renewal_xid: Option<u32>,
}

impl Lease {
    /// The address that the switch has connected to names the agent, also after a restart.
    pub fn new(owner: Owner, local: SocketAddr) -> Self {
        let mut crc = flate2::Crc::new();
        crc.update(local.to_string().as_bytes());
        let [a, b, c, d] = crc.sum().to_be_bytes();
        let (look, unconfirmed, due, generation, claim_xid, renewal_xid) = Default::default();
        let (name, state) = (Mac([2, 0, a, b, c, d]), State::New);
        Self { owner, name, state, look, unconfirmed, due, generation, claim_xid, renewal_xid }
    }

    #[inline]
    pub fn is_held(&self) -> bool {
        self.state == State::Master
    }

    pub fn is_standing_by(&self) -> bool {
        self.state == State::Standby
    }

    /// How long the switch has left a look unanswered.
    pub fn delay(&self, now: Timestamp) -> Duration {
        self.look.as_ref().map_or(Duration::ZERO, |look| now.since(look.sent))
    }

    /// The same for a look or a renewal. So a frozen switch shows even while no entry changes.
    pub fn oldest(&self, now: Timestamp) -> Duration {
        self.unconfirmed.map_or(Duration::ZERO, |(_, sent)| now.since(sent)).max(self.delay(now))
    }

    pub fn barrier_answered(&mut self, xid: u32) {
        self.unconfirmed.take_if(|(awaited, _)| *awaited == xid);
    }

    /// Renews the lease or looks for one, if that is due.
    pub fn tick(&mut self, channel: &mut Channel, now: Timestamp) {
        if now < self.due || self.look.is_some() {
            return;
        }
        if self.is_held() {
            self.due = now + RENEWAL_INTERVAL;
            let [renewal, barrier] = self.write(Command::Add, channel);
            self.renewal_xid = Some(renewal);
            self.unconfirmed.get_or_insert((barrier, now));
        } else {
            channel.send(&Request::Role { role: Role::Unchanged, generation: 0 });
            channel.send(&Request::Barrier);
            let xid = channel.send(&Request::Query(Query::Leases(self.owner.table)));
            self.look = Some(Look { xid, sent: now, is_taken: false });
        }
    }

    pub fn is_look(&self, xid: u32) -> bool {
        self.look.as_ref().is_some_and(|look| look.xid == xid)
    }

    /// Takes a part of the answer to the look.
    pub fn found(&mut self, flows: &[Flow]) {
        let is_taken = holders(flows).any(|it| it != self.name || self.state != State::New);
        self.look.iter_mut().for_each(|look| look.is_taken |= is_taken);
    }

    /// The look has had its last part, or an error.
    pub fn decide(&mut self, channel: &mut Channel, now: Timestamp) {
        if self.look.take().is_some_and(|look| look.is_taken) {
            return self.stand_by(channel, now);
        }
        // An agent in a later table shares the switch with whoever fills the first, and must not
        // make a slave of that one.
        let role = if self.owner.table == 0 { Role::Master } else { Role::Equal };
        self.ask_for(role, 1, channel);
        (self.state, self.due) = (State::Master, now);
        self.tick(channel, now);
    }

    pub fn stand_by(&mut self, channel: &mut Channel, now: Timestamp) {
        if self.state != State::Standby {
            self.ask_for(Role::Slave, 0, channel);
        }
        (self.state, self.due) = (State::Standby, now + LOOK_INTERVAL);
    }

    /// If `flows` show that another agent is master too, as it can where no role keeps it out:
    /// whether this one is to give way.
    pub fn rivalry(&self, flows: &[Flow]) -> Option<bool> {
        let is_exclusive = self.generation.is_some() && self.owner.table == 0;
        let rival = holders(flows).filter(|&it| it != self.name).min_by_key(|it| it.0)?;
        (self.is_held() && !is_exclusive).then_some(rival.0 < self.name.0)
    }

    /// Lets a standby take over at once.
    pub fn release(&self, channel: &mut Channel) {
        self.write(Command::Delete, channel);
    }

    fn ask_for(&mut self, role: Role, generations_on: u64, channel: &mut Channel) {
        if let Some(generation) = self.generation.map(|it| it.wrapping_add(generations_on)) {
            self.claim_xid = Some(channel.send(&Request::Role { role, generation }));
            channel.send(&Request::Barrier);
        }
    }

    /// Returns the transaction ids of the write and of its barrier.
    fn write(&self, command: Command, channel: &mut Channel) -> [u32; 2] {
        let xid = channel.send(&Request::Flow {
            command,
            owner: self.owner,
            priority: PUNT_PRIORITY,
            matches: Match::Lease(Some(self.name)),
            treatment: Treatment::Drop,
            hard_timeout: LEASE_SECONDS,
        });
        [xid, channel.send(&Request::Barrier)]
    }
}

fn holders(flows: &[Flow]) -> impl Iterator<Item = Mac> {
    flows.iter().filter_map(|flow| if let Match::Lease(it) = flow.matches { it } else { None })
}
