//! Routers that send their tables by BMP. Each is a feed of its own.

mod kinds;
mod ledger;
mod path_ids;
mod peers;
mod session;
mod stall;

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::time::Duration;

use rustc_hash::FxHashMap;
use tracing::{info, warn};

use self::ledger::Habits;
use self::session::Session;
use super::{Event, Feed, FeedSpec, Routes};
use crate::config::{self, Config};
use crate::net::bgp::UpdateLog;
use crate::net::{ConnectionId, Endpoint, Protocol, Socket, Throttle};
use crate::rib::{FeedChange, FeedId, Rib};
use crate::status::{SenderStatus, SessionState, SessionStatus, Status};
use crate::table::Timestamp;
use crate::wire::bgp::Update;
use crate::wire::bmp::Message;

pub const BMP: Protocol = Protocol {
    needs_keepalive: true,
    most_connections: MAX_CONNECTIONS,
    ..Protocol::new("BMP", "bmp", "its sender is not in `allow`")
};

const MAX_SENDERS: usize = 16;
const MAX_PEERS: usize = 4000;
const MAX_CONNECTIONS: usize = 64;
/// How long a connection may wait with its first message.
const PATIENCE: Duration = Duration::from_secs(30);
const LONGEST_NAME: usize = 40;

fn has_room_for<T>(peers: &FxHashMap<IpAddr, T>, peer: IpAddr) -> bool {
    peers.len() < MAX_PEERS || peers.contains_key(&peer)
}

struct Connection {
    address: IpAddr,
    opened: Timestamp,
    /// The start of a message.
    partial: Vec<u8>,
    /// Its place among the senders, from its first message on.
    sender: Option<usize>,
}

struct Sender {
    id: FeedId,
    address: IpAddr,
    name: String,
    session: Option<(ConnectionId, Session)>,
    /// Why its connection has ended, until its paths have gone too.
    loss: Option<String>,
    /// What its last session has shown.
    habits: Habits,
    updates: UpdateLog,
    sessions: u64,
    last_error: Option<String>,
}

#[derive(Default)]
struct BmpFeed {
    config: config::Bmp,
    /// Those that the agent announces with, to any neighbour.
    own_communities: Vec<u32>,
    /// Any other connection is to be closed.
    connections: BTreeMap<ConnectionId, Connection>,
    senders: Vec<Sender>,
    /// That of the first sender, which the agent waits for at its start.
    first_id: Option<FeedId>,
    is_closed: bool,
    log: Throttle,
}

pub fn spec(config: &Config) -> Option<FeedSpec> {
    let bmp = config.bmp.clone()?;
    let listen = Some((BMP, bmp.listen.0));
    let own_communities = config.own_communities();
    let spec = FeedSpec::new(BMP.name, bmp.end_of_rib_timeout, move |rib, _, _| BmpFeed {
        config: bmp.clone(),
        own_communities: own_communities.clone(),
        first_id: Some(rib.add_relay()),
        ..BmpFeed::default()
    });
    Some(FeedSpec { listen, ..spec })
}

impl BmpFeed {
    /// Starts a session, in place of any that the same router has left open. Returns the sender's place.
    fn begin(
        &mut self,
        (id, address): (ConnectionId, IpAddr),
        name: &[u8],
        routes: &mut dyn Routes,
        now: Timestamp,
    ) -> Result<usize, &'static str> {
        let is_plain = |byte: &&u8| byte.is_ascii_alphanumeric() || b"._-".contains(byte);
        let name: String =
            name.iter().filter(is_plain).take(LONGEST_NAME).map(|&it| char::from(it)).collect();
        let same = self.senders.iter().position(|it| (it.address, &it.name) == (address, &name));
        let index = match same {
            Some(index) => index,
            None => self.add_sender(address, name, routes)?,
        };
        if let Some((old, _)) = self.senders[index].session {
            self.end(old, "the router has connected again", now);
        }
        let sender = &mut self.senders[index];
        sender.drop_lost_paths(routes);
        sender.session =
            Some((id, Session::new(sender.id, &self.config, sender.habits, routes, now)));
        sender.sessions += 1;
        info!(sender = %address, name = sender.name, "BMP session established");
        Ok(index)
    }

    fn add_sender(
        &mut self,
        address: IpAddr,
        name: String,
        routes: &mut dyn Routes,
    ) -> Result<usize, &'static str> {
        let (session, loss, habits, updates, sessions, last_error) = Default::default();
        let sender =
            |id| Sender { id, address, name, session, loss, habits, updates, sessions, last_error };
        if self.senders.len() < MAX_SENDERS {
            self.senders.push(sender(self.first_id.take().unwrap_or_else(|| routes.add_relay())));
            return Ok(self.senders.len() - 1);
        }
        let gone = self.senders.iter().position(|it| it.session.is_none() && it.loss.is_none());
        let index = gone.ok_or("16 other routers are sending")?;
        self.senders[index] = sender(self.senders[index].id);
        Ok(index)
    }

    /// Takes the whole messages off `bytes`.
    fn take(
        &mut self,
        id: ConnectionId,
        bytes: &mut &[u8],
        routes: &mut dyn Routes,
        now: Timestamp,
    ) -> Result<(), String> {
        let Some(&Connection { address, mut sender, .. }) = self.connections.get(&id) else {
            return Ok(());
        };
        while let Some(message) = Message::take(bytes)? {
            if sender.is_none() {
                let name = if let Message::Initiation { name, .. } = message { name } else { &[] };
                sender = Some(self.begin((id, address), name, routes, now)?);
                self.connections.entry(id).and_modify(|it| it.sender = sender);
            }
            if let Some(Sender { session: Some((_, session)), updates, .. }) =
                sender.map(|it| &mut self.senders[it])
            {
                let log = |update: &Update<'_>| updates.record(update, address, now);
                session.take(message, &self.own_communities, routes, log, now)?;
            }
        }
        Ok(())
    }

    fn end(&mut self, id: ConnectionId, reason: &str, now: Timestamp) {
        let Some(Connection { address, sender, .. }) = self.connections.remove(&id) else { return };
        if let Some(sender) = sender.map(|index| &mut self.senders[index]) {
            if let Some((_, session)) = sender.session.take() {
                sender.habits = session.habits();
            }
            sender.loss = Some(reason.into());
        } else if let Some(suppressed) = self.log.admit_distinct(reason, now) {
            warn!(remote = %address, reason, suppressed, "BMP connection refused");
        }
    }
}

impl Sender {
    fn drop_lost_paths(&mut self, routes: &mut dyn Routes) {
        if let Some(reason) = self.loss.take() {
            warn!(sender = %self.address, reason, "BMP session lost");
            routes.apply(self.id, Event::Feed(FeedChange::Gone));
            self.last_error = Some(reason);
        }
    }
}

impl Feed for BmpFeed {
    fn poll(&mut self, routes: &mut dyn Routes, now: Timestamp) {
        let is_mute = |it: &Connection| it.sender.is_none() && now.since(it.opened) >= PATIENCE;
        while let Some((&id, _)) = self.connections.iter().find(|(_, it)| is_mute(it)) {
            self.end(id, "it has sent no message", now);
        }
        for index in 0..self.senders.len() {
            if let Sender { id, session: Some((connection, _)), .. } = self.senders[index]
                && let Err(excess) = routes.rib().check_feed(id)
            {
                self.end(connection, &excess.to_string(), now);
            }
            let sender = &mut self.senders[index];
            sender.drop_lost_paths(routes);
            if let Some((_, session)) = &mut sender.session {
                session.poll(sender.address, routes, now);
            }
        }
    }

    fn configure(&mut self, config: &Config, now: Timestamp) {
        config.bmp.iter().for_each(|bmp| self.config.clone_from(bmp));
        self.own_communities = config.own_communities();
        while let Some((&id, _)) =
            self.connections.iter().find(|it| !self.expects(BMP, it.1.address))
        {
            self.end(id, BMP.unexpected, now);
        }
    }

    fn endpoint(&mut self) -> Option<&mut dyn Endpoint> {
        Some(self)
    }

    fn received(
        &mut self,
        id: ConnectionId,
        bytes: &[u8],
        routes: &mut dyn Routes,
        now: Timestamp,
    ) {
        let Some(connection) = self.connections.get_mut(&id) else { return };
        let mut buffer = std::mem::take(&mut connection.partial);
        buffer.extend(bytes);
        let mut rest = &buffer[..];
        if let Err(reason) = self.take(id, &mut rest, routes, now) {
            self.end(id, &reason, now);
        }
        buffer.drain(..buffer.len() - rest.len());
        self.connections.entry(id).and_modify(|it| it.partial = buffer);
    }

    fn report(&self, rib: &Rib, status: &mut Status, now: Timestamp) {
        for sender in &self.senders {
            let (session, paths) =
                (sender.session.as_ref().map(|it| &it.1), rib.paths_of(sender.id));
            let problems = session.into_iter().flat_map(Session::problems);
            status
                .problems
                .extend(problems.map(|it| format!("the BMP sender {} {it}", sender.address)));
            let view = session.and_then(|session| session.view);
            let session = SessionStatus {
                address: sender.address,
                state: session.map_or(SessionState::Lost, Session::state),
                prefixes: paths.accepted,
                rejected_prefixes: paths.rejected,
                updates: sender.updates.count,
                malformed_updates: sender.updates.malformed,
                sessions: sender.sessions,
                established_seconds: session.map(|it| now.since(it.since).as_secs()),
                last_error: sender.last_error.clone(),
            };
            status.bmp.push(SenderStatus { session, name: sender.name.clone(), view });
        }
    }
}

impl Endpoint for BmpFeed {
    fn expects(&self, protocol: Protocol, remote: IpAddr) -> bool {
        protocol == BMP && self.config.allow.iter().any(|it| it.contains(remote.to_canonical()))
    }

    fn accept(
        &mut self,
        id: ConnectionId,
        remote: IpAddr,
        opened: Timestamp,
    ) -> Result<(), &'static str> {
        if self.is_closed {
            return Err("the agent is stopping");
        } else if self.connections.len() >= MAX_CONNECTIONS {
            return Err("there are too many connections");
        }
        let address = remote.to_canonical();
        self.connections
            .insert(id, Connection { address, opened, partial: Vec::new(), sender: None });
        Ok(())
    }

    fn is_in_session(&self, id: ConnectionId) -> bool {
        self.connections.get(&id).is_some_and(|connection| connection.sender.is_some())
    }

    fn has_output(&self, id: ConnectionId) -> bool {
        !self.connections.contains_key(&id)
    }

    fn take_output(&mut self, id: ConnectionId, _: &mut Vec<u8>, _: Timestamp) -> Socket {
        if self.has_output(id) { Socket::Close } else { Socket::KeepOpen }
    }

    fn disconnected(&mut self, id: ConnectionId, reason: &str, now: Timestamp) {
        self.end(id, reason, now);
    }

    fn close(&mut self, _: &str) {
        self.connections.clear();
        self.is_closed = true;
    }
}
