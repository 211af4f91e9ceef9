//! One neighbour: its connections, of which at most one is established, and its routes.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::time::Duration;

use tracing::{debug, info, warn};

use super::dialer::{Dial, Dialer, LONGEST_DELAY};
use super::receiver::Receiver;
use super::tally::Tally;
use super::{PeerStatus, Routes};
use crate::agent::config;
use crate::agent::link::{Link, LinkId};
use crate::agent::throttle::Throttle;
use crate::table::{Peer, RouteEvent, Timestamp};
use crate::wire::bgp::{Cease, Event, Families, Identity, NO_EXPORT, Session, Settings, State};

/// How long a neighbour is refused after it has exceeded its prefix limit.
const HOLD_DOWN: Duration = Duration::from_secs(30);
/// The most connections from a neighbour that may wait for its OPEN.
const MAX_SILENT_LINKS: usize = 2;
/// A neighbour with this many connections, closing ones included, can open no more.
const MAX_LINKS: usize = 8;

/// The end that opened a connection.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Opener {
    Local,
    Remote,
}

#[derive(Debug)]
struct Connection {
    session: Session,
    opener: Opener,
}

/// The session whose routes are in the table, or which gets the entries.
#[derive(Debug)]
struct Established {
    link: LinkId,
    since: Timestamp,
    /// The families that have had no End-of-RIB yet.
    loading: Families,
    receiver: Option<Receiver>,
}

#[derive(Debug)]
pub struct Neighbor {
    peer: Peer,
    settings: Settings,
    config: config::Neighbor,
    /// Those that the agent announces with, to any neighbour.
    own_communities: Vec<u32>,
    connections: BTreeMap<LinkId, Connection>,
    established: Option<Established>,
    dialer: Dialer,
    refused_until: Timestamp,
    tally: Tally,
    sessions: u64,
    last_error: Option<String>,
    failure_log: Throttle,
}

impl Neighbor {
    pub fn new(bgp: &config::Bgp, config: &config::Neighbor, now: Timestamp) -> Self {
        let peer = Peer { address: config.address.to_canonical(), asn: config.asn.get() };
        let local = Identity { router_id: bgp.router_id, asn: bgp.asn.get() };
        Self {
            peer,
            settings: Settings { local, hold_time: bgp.hold_time, peer_asn: peer.asn },
            config: config.clone(),
            own_communities: bgp.neighbors.iter().filter_map(|it| it.get_ref().community).collect(),
            connections: BTreeMap::new(),
            established: None,
            dialer: Dialer::new(bgp, config, now),
            refused_until: Timestamp::default(),
            tally: Tally::default(),
            sessions: 0,
            last_error: None,
            failure_log: Throttle::default(),
        }
    }

    pub fn has_address(&self, address: IpAddr) -> bool {
        self.peer.address == address.to_canonical()
    }

    pub fn session(&self, link: LinkId) -> Option<&Session> {
        self.connections.get(&link).map(|connection| &connection.session)
    }

    fn session_mut(&mut self, link: LinkId) -> Option<&mut Session> {
        self.connections.get_mut(&link).map(|connection| &mut connection.session)
    }

    pub fn accept(&mut self, link: LinkId, now: Timestamp) -> Result<(), &'static str> {
        if now < self.refused_until {
            return Err("the neighbour is held down after exceeding its prefix limit");
        }
        if self.connections.len() >= MAX_LINKS {
            return Err("the neighbour has too many connections");
        }
        // The oldest give way, so that dead connections cannot lock the neighbour out.
        let silent = self.connections.values_mut().rev().filter(|connection| {
            connection.opener == Opener::Remote && connection.session.state() == State::OpenSent
        });
        silent.skip(MAX_SILENT_LINKS - 1).for_each(|old| old.session.close(Cease::Rejected));
        self.start(link, Opener::Remote, now);
        Ok(())
    }

    pub fn due_dial(&mut self, now: Timestamp) -> Option<Dial> {
        let is_busy = self.connections.values().any(|connection| {
            connection.opener == Opener::Local
                || matches!(connection.session.state(), State::OpenConfirm | State::Established)
        });
        if is_busy || now < self.refused_until { None } else { self.dialer.start(now) }
    }

    pub fn dialed(&mut self, result: Result<LinkId, String>, now: Timestamp) {
        self.dialer.in_progress = false;
        match result {
            Ok(_) if now < self.refused_until => {}
            Ok(link) => self.start(link, Opener::Local, now),
            Err(error) => self.attempt_failed(format!("cannot connect: {error}"), now),
        }
    }

    fn start(&mut self, link: LinkId, opener: Opener, now: Timestamp) {
        let session = Session::new(self.settings, now);
        self.connections.insert(link, Connection { session, opener });
    }

    pub fn received(
        &mut self,
        link: LinkId,
        mut bytes: &[u8],
        now: Timestamp,
        routes: &mut impl Routes,
    ) {
        let neighbor = self.peer.address;
        while let Some(connection) = self.connections.get_mut(&link) {
            let opener = connection.opener;
            let Some(event) = connection.session.receive(&mut bytes, now) else { return };
            match event {
                Event::Opened(remote) => self.resolve_collision(link, opener, remote),
                Event::Established(families) => self.establish(link, families, now, routes),
                Event::Update(update) if self.config.announce => {
                    self.tally.record(&update, neighbor, now);
                }
                Event::Update(mut update) => {
                    if self.own_communities.iter().any(|&own| update.has_community(own))
                        && update.has_community(NO_EXPORT)
                    {
                        update.reject("they are the agent's own announcements");
                    }
                    self.tally.record(&update, neighbor, now);
                    update.events(self.peer).for_each(|event| routes.apply(&event));
                    let prefixes = routes.paths_from(neighbor);
                    if prefixes > self.config.max_prefixes.get() {
                        self.hold_down(link, now, routes);
                    } else if let Some(family) = update.end_of_rib
                        && let Some(established) = &mut self.established
                        && established.loading.remove(family)
                    {
                        info!(%neighbor, ?family, prefixes, "BGP End-of-RIB received");
                    }
                }
                Event::Refresh(family) => {
                    let receiver = self.established.as_mut().and_then(|up| up.receiver.as_mut());
                    receiver.into_iter().for_each(|receiver| receiver.refresh(family));
                }
                Event::Alive => {}
                Event::Closed(reason) => self.ended(link, reason, now, routes),
            }
        }
    }

    fn establish(
        &mut self,
        link: LinkId,
        families: Families,
        now: Timestamp,
        routes: &mut impl Routes,
    ) {
        info!(neighbor = %self.peer.address, asn = self.peer.asn, "BGP session established");
        self.sessions += 1;
        let receiver = self.session(link).filter(|_| self.config.announce);
        let receiver = receiver.map(|it| Receiver::connect(&self.config, it, families, routes));
        self.established = Some(Established { link, since: now, loading: families, receiver });
    }

    /// `None` if the link is not this neighbour's.
    pub fn has_output(&self, link: LinkId, routes: &impl Routes) -> Option<bool> {
        let session = self.session(link)?;
        let receiver = self.established.as_ref().filter(|up| up.link == link);
        let receiver = receiver.and_then(|up| up.receiver.as_ref());
        let has_routes = receiver.is_some_and(|receiver| receiver.has_output(routes));
        Some(has_routes || session.has_output() || session.state() == State::Closed)
    }

    pub fn take_output(
        &mut self,
        link: LinkId,
        out: &mut Vec<u8>,
        routes: &mut impl Routes,
    ) -> Link {
        let Some(Connection { session, .. }) = self.connections.get_mut(&link) else {
            return Link::Close;
        };
        // A slow neighbour skips states of the cache, so nothing piles up for it.
        let is_drained = out.is_empty();
        session.take_output(out);
        if let Some(Established { link: up, receiver: Some(receiver), .. }) = &mut self.established
            && is_drained
            && *up == link
        {
            receiver.take_output(session, routes, out);
        }
        if session.state() == State::Closed { Link::Close } else { Link::KeepOpen }
    }

    /// Leaves one connection that is past its OPEN (RFC 4271, section 6.8).
    fn resolve_collision(&mut self, link: LinkId, opener: Opener, remote: Identity) {
        let rival = self.connections.iter().find(|&(&other, connection)| {
            other != link
                && matches!(connection.session.state(), State::OpenConfirm | State::Established)
        });
        let Some((&rival_link, rival)) = rival else { return };
        let preferred = if self.settings.local > remote { Opener::Local } else { Opener::Remote };
        // A neighbour that connects twice has given up on its first attempt.
        let wins = rival.session.state() != State::Established
            && (opener == preferred || opener == rival.opener);
        debug!(neighbor = %self.peer.address, "BGP connections collided");
        if let Some(loser) = self.session_mut(if wins { rival_link } else { link }) {
            loser.close(Cease::Collision);
        }
    }

    fn hold_down(&mut self, link: LinkId, now: Timestamp, routes: &mut impl Routes) {
        self.close_all(Cease::PrefixLimit);
        self.refused_until = now + HOLD_DOWN;
        let reason = format!("the neighbour exceeded max_prefixes = {}", self.config.max_prefixes);
        self.ended(link, reason, now, routes);
    }

    pub fn tick(&mut self, now: Timestamp, routes: &mut impl Routes) {
        let expired: Vec<_> = (self.connections.iter_mut())
            .filter_map(|(&link, connection)| Some((link, connection.session.tick(now)?)))
            .collect();
        for (link, reason) in expired {
            self.ended(link, reason, now, routes);
        }
    }

    pub fn disconnected(
        &mut self,
        link: LinkId,
        reason: &str,
        now: Timestamp,
        routes: &mut impl Routes,
    ) {
        let connection = self.connections.remove(&link);
        if connection.is_some_and(|connection| connection.session.state() != State::Closed) {
            self.ended(link, reason.to_owned(), now, routes);
        }
    }

    /// Closes every connection, and leaves the routes in the table.
    pub fn shut_down(&mut self) {
        self.close_all(Cease::Shutdown);
        self.established = None;
    }

    fn close_all(&mut self, cease: Cease) {
        self.connections.values_mut().for_each(|connection| connection.session.close(cease));
    }

    fn ended(&mut self, link: LinkId, reason: String, now: Timestamp, routes: &mut impl Routes) {
        let Some(session) = self.established.take_if(|session| session.link == link) else {
            return self.attempt_failed(reason, now);
        };
        warn!(neighbor = %self.peer.address, %reason, "BGP session lost");
        match session.receiver {
            Some(receiver) => receiver.disconnect(routes),
            None => routes.apply(&RouteEvent::PeerDown { peer: self.peer }),
        }
        // A session that keeps failing partway through its table must not retry at full speed.
        if session.loading.is_empty() || now.since(session.since) >= LONGEST_DELAY {
            self.dialer.forget_failures();
        }
        self.dialer.back_off(now);
        self.last_error = Some(reason);
    }

    fn attempt_failed(&mut self, reason: String, now: Timestamp) {
        // Beside a working session it is no news.
        if self.established.is_some() {
            return;
        }
        if let Some(suppressed) = self.failure_log.admit(now) {
            warn!(neighbor = %self.peer.address, %reason, suppressed, "no BGP session");
        }
        self.dialer.back_off(now);
        self.last_error = Some(reason);
    }

    pub fn has_full_table(&self) -> bool {
        self.config.announce || self.established.as_ref().is_some_and(|up| up.loading.is_empty())
    }

    pub fn status(&self, now: Timestamp, routes: &impl Routes) -> PeerStatus {
        let is_open = |connection: &Connection| connection.session.state() != State::Closed;
        let state = match self.established {
            Some(_) => "established",
            None if self.connections.values().any(is_open) => "opening",
            None if self.dialer.in_progress => "connecting",
            None => "idle",
        };
        PeerStatus {
            address: self.peer.address,
            asn: self.peer.asn,
            announce: self.config.announce,
            state: state.into(),
            prefixes: routes.paths_from(self.peer.address),
            updates: self.tally.updates,
            malformed_updates: self.tally.malformed,
            sessions: self.sessions,
            established_seconds: self.established.as_ref().map(|up| now.since(up.since).as_secs()),
            last_error: self.last_error.clone(),
        }
    }
}
