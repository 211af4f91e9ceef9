//! Hands each TCP connection to the feed or the target that it belongs to.

use tracing::warn;

use super::Agent;
use super::member::Member;
use super::routing::{MemberId, Routing};
use crate::net::{ConnectionId, Dial, Endpoint, Ends, Protocol, Socket};
use crate::table::Timestamp;
use crate::target::openflow::Datapath;

const MAX_SWITCHES: usize = 512;

#[derive(Clone, Copy, Debug)]
pub enum Owner {
    Feed(usize),
    Member(MemberId),
}

impl Agent {
    pub(super) fn endpoints(&mut self) -> impl Iterator<Item = (Owner, &mut dyn Endpoint)> {
        let feeds = self.feeds.iter_mut().enumerate();
        let feeds = feeds.map(|(index, feed)| (Owner::Feed(index), feed.endpoint()));
        let members = self.routing.members.iter_mut();
        let members = members.map(|(&id, member)| (Owner::Member(id), member.target.endpoint()));
        feeds.chain(members).filter_map(|(owner, endpoint)| Some((owner, endpoint?)))
    }

    fn endpoint(&mut self, owner: Option<Owner>) -> Option<&mut dyn Endpoint> {
        match owner? {
            Owner::Feed(index) => self.feeds[index].endpoint(),
            Owner::Member(id) => self.routing.members.get_mut(&id)?.target.endpoint(),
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
        let expecting = self.endpoints().find(|(_, it)| it.expects(protocol, remote.ip()));
        let owner = match (expecting, protocol) {
            (Some((owner, endpoint)), _) => endpoint.accept(id, remote.ip(), now).map(|()| owner),
            (None, Protocol::Bgp) => Err("it is not a configured neighbour"),
            (None, Protocol::Bmp) => Err("its sender is not in `allow`"),
            (None, Protocol::OpenFlow) => self.add_switch(id, ends, now),
        };
        if let Err(reason) = owner
            && let Some(suppressed) = self.refusal_log.admit_distinct(reason, now)
        {
            warn!(remote = %remote.ip().to_canonical(), reason, suppressed, "{protocol} connection refused");
        }
        owner.map(|owner| self.owners.insert(id, owner)).is_ok()
    }

    fn add_switch(
        &mut self,
        id: ConnectionId,
        ends: Ends,
        now: Timestamp,
    ) -> Result<Owner, &'static str> {
        if self.routing.members.range(..MemberId::Configured(0)).count() >= MAX_SWITCHES {
            return Err("there are too many connections");
        }
        let member = Member::new(Datapath::new(&self.openflow, ends, now), &self.config.cache);
        self.add(MemberId::Connected(id), member);
        Ok(Owner::Member(MemberId::Connected(id)))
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

    pub(super) fn received(&mut self, id: ConnectionId, bytes: &[u8], now: Timestamp) {
        match self.owners.get(&id) {
            Some(&Owner::Feed(index)) => {
                self.feeds[index].received(id, bytes, &mut self.routing, now)
            }
            Some(&Owner::Member(key)) => {
                let Routing { rib, members, fabric, .. } = &mut self.routing;
                let Some(member) = members.get_mut(&key) else { return };
                let was_present = member.target.is_present();
                member.with_view(rib.table(), |target, view| target.received(id, bytes, view, now));
                if !was_present && member.target.is_present() {
                    if let Some(index) = member.target.member() {
                        member.configure(&self.config.of_member(index).cache);
                        fabric.iter().for_each(|fabric| fabric.equip(member));
                    }
                    // Two caches must never write to one switch.
                    let name = member.target.name();
                    self.state_file.iter().for_each(|file| file.advise(member));
                    let older = members
                        .iter_mut()
                        .filter(|(at, it)| **at != key && it.target.name() == name);
                    let older = older.filter_map(|(_, member)| member.target.endpoint());
                    older.for_each(|endpoint| endpoint.close("the switch has connected again"));
                    self.expected.add(name);
                }
            }
            None => {}
        }
        self.poll(now);
    }

    /// The last call for each connection, whichever end closed it.
    pub(super) fn disconnected(&mut self, id: ConnectionId, reason: &str, now: Timestamp) {
        let owner = self.owners.remove(&id);
        self.endpoint(owner).into_iter().for_each(|it| it.disconnected(id, reason, now));
        let switch = self.routing.members.remove(&MemberId::Connected(id));
        self.routing.news.reachability |= switch.is_some() && !self.routing.rib.dead().is_empty();
        self.poll(now);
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
        // A target may have held changes back until its socket was free.
        if let Some(Owner::Member(key)) = owner
            && let Some(member) = self.routing.members.get_mut(&key)
        {
            member.poll(self.routing.rib.table(), &mut self.routing.news, now);
        }
        self.endpoint(owner).map_or(Socket::Close, |it| it.take_output(id, out, now))
    }
}
