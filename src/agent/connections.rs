//! Hands each TCP connection to the feed or the target that it belongs to.

use std::collections::BTreeMap;

use tracing::warn;

use super::Agent;
use super::member::{Member, MemberId};
use crate::net::{ConnectionId, Delivery, Dial, Endpoint, Ends, Protocol, Socket};
use crate::table::Timestamp;
use crate::target::Task;
use crate::target::openflow::Datapath;

/// What a feed gets of a stream between two looks at the clock. It can hold a thousand routes.
const PIECE: usize = 4096;
const MAX_SWITCHES: usize = Protocol::OPENFLOW.most_connections;
/// The switches whose policies are kept while they are away.
const MOST_DEPARTED: usize = 64;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Owner {
    Feed(usize),
    Member(MemberId),
}

impl Agent {
    pub(super) fn endpoints(&mut self) -> impl Iterator<Item = (Owner, &mut dyn Endpoint)> {
        let feeds = self.feeds.iter_mut().map(|(&key, feed)| (Owner::Feed(key), feed.endpoint()));
        let devices = self.routing.site.members.iter_mut().map(|member| &mut member.device);
        let members = devices.map(|device| (Owner::Member(device.id), device.target.endpoint()));
        feeds.chain(members).filter_map(|(owner, endpoint)| Some((owner, endpoint?)))
    }

    fn endpoint(&mut self, owner: Option<Owner>) -> Option<&mut dyn Endpoint> {
        match owner? {
            Owner::Feed(key) => self.feeds.get_mut(&key)?.endpoint(),
            Owner::Member(id) => {
                let place = self.routing.place(id).ok()?;
                self.routing.site.members[place].device.target.endpoint()
            }
        }
    }

    /// Offers an incoming connection. If it is refused, the caller closes it.
    pub(super) fn accept(
        &mut self,
        id: ConnectionId,
        protocol: Protocol,
        ends @ Ends { remote, .. }: Ends,
        now: Timestamp,
    ) -> bool {
        let (Ok(switches) | Err(switches)) = self.routing.place(MemberId::Configured(0));
        let has_room = switches < MAX_SWITCHES;
        let expecting = self.endpoints().find(|(_, it)| it.expects(protocol, remote.ip()));
        let owner = match expecting {
            Some((owner, endpoint)) => endpoint.accept(id, remote.ip(), now).map(|()| owner),
            None if protocol == Protocol::OPENFLOW && has_room => {
                Ok(self.add_switch(id, ends, now))
            }
            None => Err(protocol.unexpected),
        };
        if let Err(reason) = owner
            && let Some(suppressed) = self.refusal_log.admit_distinct(reason, now)
        {
            warn!(remote = %remote.ip().to_canonical(), reason, suppressed, "{} connection refused", protocol.name);
        }
        owner.map(|owner| self.owners.insert(id, owner)).is_ok()
    }

    fn add_switch(&mut self, id: ConnectionId, ends: Ends, now: Timestamp) -> Owner {
        let target = Box::new(Datapath::new(&self.openflow, ends, now));
        self.add(Member::of(MemberId::Connected(id), target, &self.setup.config.cache));
        Owner::Member(MemberId::Connected(id))
    }

    /// The connections to open now. Each must be answered with [`Self::dialed`].
    pub(super) fn due_dials(&mut self, now: Timestamp) -> Vec<(Owner, Dial)> {
        self.endpoints().filter_map(|(owner, it)| Some((owner, it.due_dial(now)?))).collect()
    }

    pub(super) fn dialed(
        &mut self,
        owner: Owner,
        result: Result<ConnectionId, String>,
        now: Timestamp,
    ) {
        self.owners.extend(result.iter().map(|&id| (id, owner)));
        if let Some(endpoint) = self.endpoint(Some(owner)) {
            endpoint.dialed(result, now);
        }
    }

    /// Returns the bytes that it has had no time for.
    pub(super) fn received<'a>(
        &mut self,
        id: ConnectionId,
        bytes: &'a [u8],
        now: Timestamp,
    ) -> &'a [u8] {
        let mut rest = &bytes[..0];
        match self.owners.get(&id) {
            Some(Owner::Feed(key)) => {
                let Some(feed) = self.feeds.get_mut(key) else { return rest };
                let slice = self.routing.slicer.start();
                rest = bytes;
                while let Some(piece) = rest.split_off(..PIECE.min(rest.len())) {
                    feed.received(id, piece, &mut self.routing, now);
                    if rest.is_empty() || slice.is_over() {
                        break;
                    }
                }
            }
            Some(&Owner::Member(key)) => {
                let Ok(place) = self.routing.place(key) else { return rest };
                let (table, member) =
                    (self.routing.rib.table(), &mut self.routing.site.members[place]);
                let was_present = member.is_present();
                member.ask(table, |view| Task::Receive(id, bytes, view), now);
                if !was_present && member.is_present() {
                    if let Some(seat) = member.device.target.profile().seat {
                        member
                            .driver
                            .set_settings(self.setup.config.member(Some(seat)).cache.settings());
                    }
                    self.welcome(place);
                }
            }
            None => {}
        }
        self.poll(now);
        rest
    }

    pub(super) fn delivered(&mut self, id: ConnectionId, delivery: Delivery, now: Timestamp) {
        if let Some(endpoint) = self.endpoint(self.owners.get(&id).copied()) {
            endpoint.delivered(id, delivery, now);
        }
    }

    /// The last call for each connection, whichever end closed it.
    pub(super) fn disconnected(&mut self, id: ConnectionId, reason: &str, now: Timestamp) {
        let owner = self.owners.remove(&id);
        self.farewells.remove(&id);
        self.endpoint(owner).into_iter().for_each(|it| it.disconnected(id, reason, now));
        if let Ok(place) = self.routing.place(MemberId::Connected(id)) {
            let Member { mut driver, device, .. } = self.routing.site.remove(place);
            if self.departed.len() >= MOST_DEPARTED {
                self.departed.pop_first();
            }
            self.departed.extend(driver.retire().map(|policy| (device.name, policy)));
            self.routing.has_turned |= !self.routing.rib.dead().is_empty();
        }
        self.poll(now);
    }

    /// Closes the connections of a feed or target that is about to go, and keeps their last bytes.
    pub(super) fn hang_up(&mut self, owner: Owner, now: Timestamp) {
        let own = self.owners.iter().filter(|&(_, &other)| other == owner).map(|(&id, _)| id);
        let mut farewells = BTreeMap::from_iter(own.map(|id| (id, Vec::new())));
        if let Some(endpoint) = self.endpoint(Some(owner)) {
            endpoint.close("it is no longer configured");
            farewells.iter_mut().for_each(|(&id, bytes)| _ = endpoint.take_output(id, bytes, now));
        }
        self.farewells.append(&mut farewells);
    }

    pub(super) fn is_in_session(&mut self, id: ConnectionId) -> bool {
        self.endpoint(self.owners.get(&id).copied()).is_some_and(|it| it.is_in_session(id))
    }

    /// Whether the connection has bytes to send, or is to be closed.
    pub(super) fn has_output(&mut self, id: ConnectionId) -> bool {
        self.endpoint(self.owners.get(&id).copied()).is_none_or(|it| it.has_output(id))
    }

    /// Appends to `out`, which holds what the socket has not taken yet.
    pub(super) fn take_output(
        &mut self,
        id: ConnectionId,
        out: &mut Vec<u8>,
        now: Timestamp,
    ) -> Socket {
        let owner = self.owners.get(&id).copied();
        out.extend(self.farewells.remove(&id).unwrap_or_default());
        // A target may have held changes back until its socket was free.
        if let Some(Owner::Member(key)) = owner
            && let Ok(place) = self.routing.place(key)
        {
            self.routing.poll_member(place, now);
        }
        self.endpoint(owner).map_or(Socket::Close, |it| it.take_output(id, out, now))
    }
}
