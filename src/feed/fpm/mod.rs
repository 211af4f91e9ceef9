//! zebra's stream of routes for a Forwarding Plane Manager. One zebra feeds the table at a time.

mod stream;

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::time::Duration;

use tracing::{info, warn};

use self::stream::Stream;
use super::progress::Progress;
use super::{Event, Feed, FeedSpec, Routes};
use crate::config::Config;
use crate::net::fpm::{Outbox, SharedRelay};
use crate::net::{ConnectionId, Endpoint, Protocol, Socket, Throttle};
use crate::rib::{FeedChange, Rib};
use crate::status::{FeedStatus, SessionState, Status};
use crate::table::{Prefix, Timestamp};
use crate::wire::fpm;

pub const FPM: Protocol = Protocol {
    needs_keepalive: true,
    most_connections: MAX_CONNECTIONS,
    ..Protocol::new("FPM", "fpm", "its sender is not in `allow`")
};

const PATIENCE_SECONDS: u16 = 60;
const MAX_CONNECTIONS: usize = 16;
/// How long a connection may wait with its first frame, or with the rest of any frame.
const LONGEST_PAUSE: Duration = Duration::from_secs(30);
/// Enough for a reply to each route of a full table.
const MOST_UNSENT: usize = 256 << 20;
const MOST_PASSED: usize = 1 << 30;

struct Connection {
    address: IpAddr,
    /// The start of a frame.
    partial: Vec<u8>,
    last_heard: Timestamp,
}

struct Session {
    connection: ConnectionId,
    since: Timestamp,
    /// `None` once the table is complete.
    progress: Option<Progress>,
}

struct FpmFeed {
    allow: Vec<Prefix>,
    stream: Stream,
    /// Any other connection is to be closed.
    connections: BTreeMap<ConnectionId, Connection>,
    session: Option<Session>,
    /// Whether the routes of a session that has ended are still in the table.
    has_lost: bool,
    sessions: u64,
    last_error: Option<String>,
    is_closed: bool,
    log: Throttle,
}

pub fn spec(config: &Config, relay: &SharedRelay) -> Option<FeedSpec> {
    let (section, relay) = (config.fpm.clone()?.into_inner(), relay.clone());
    let listen = Some((FPM, section.listen.0));
    let spec = FeedSpec::new(FPM.name, PATIENCE_SECONDS, move |rib, _, _| {
        let (connections, session, has_lost, sessions, last_error, is_closed, log) =
            Default::default();
        let (allow, stream) = (section.allow.clone(), Stream::new(rib.add_relay(), relay.clone()));
        FpmFeed {
            allow,
            stream,
            connections,
            session,
            has_lost,
            sessions,
            last_error,
            is_closed,
            log,
        }
    });
    Some(FeedSpec { listen, ..spec })
}

impl FpmFeed {
    fn is_feeding(&self, id: ConnectionId) -> bool {
        self.session.as_ref().is_some_and(|session| session.connection == id)
    }

    /// Takes the whole frames off `bytes`. Only a sound frame displaces another connection.
    fn take(
        &mut self,
        id: ConnectionId,
        bytes: &mut &[u8],
        routes: &mut dyn Routes,
        now: Timestamp,
    ) -> Result<(), String> {
        while let Some(frame) = fpm::take(bytes)? {
            let items = stream::decode(frame).map_err(|fault| fault.to_string())?;
            if !self.is_feeding(id) {
                self.begin(id, routes, now);
            }
            self.stream.take(frame, items, routes, now);
        }
        let relay = self.stream.relay.lock();
        if relay.to_zebra.len() > MOST_UNSENT {
            return Err("zebra does not read its replies".into());
        } else if relay.passed.bytes > MOST_PASSED {
            return Err("zebra has sent over 1 GiB that is not for the default table".into());
        }
        Ok(())
    }

    fn begin(&mut self, connection: ConnectionId, routes: &mut dyn Routes, now: Timestamp) {
        if let Some(Session { connection: old, .. }) = self.session {
            self.end(old, "zebra has connected again", now);
        }
        self.drop_lost_routes(routes);
        self.stream.begin(routes);
        let progress = Some(Progress::new(Duration::ZERO, now));
        (self.session, self.sessions) =
            (Some(Session { connection, since: now, progress }), self.sessions + 1);
        info!("zebra is connected");
    }

    fn end(&mut self, id: ConnectionId, reason: &str, now: Timestamp) {
        let Some(Connection { address, .. }) = self.connections.remove(&id) else { return };
        if self.is_feeding(id) {
            warn!(remote = %address, reason, "zebra is lost");
            self.stream.relay.lock().to_zebra = Outbox::default();
            (self.session, self.has_lost) = (None, true);
        } else if let Some(suppressed) = self.log.admit_distinct(reason, now) {
            warn!(remote = %address, reason, suppressed, "FPM connection refused");
        }
        self.last_error = Some(reason.into());
    }

    fn drop_lost_routes(&mut self, routes: &mut dyn Routes) {
        if std::mem::take(&mut self.has_lost) {
            routes.apply(self.stream.id, Event::Feed(FeedChange::Gone));
            self.stream.end();
        }
    }
}

impl Feed for FpmFeed {
    fn poll(&mut self, routes: &mut dyn Routes, now: Timestamp) {
        while let Some((&id, _)) = self.connections.iter().find(|&(&id, connection)| {
            let owes_bytes = !connection.partial.is_empty() || !self.is_feeding(id);
            owes_bytes && now.since(connection.last_heard) >= LONGEST_PAUSE
        }) {
            self.end(id, "it has sent no whole frame for 30 s", now);
        }
        if let Some(Session { connection, .. }) = self.session
            && let Err(excess) = routes.rib().check_feed(self.stream.id)
        {
            self.end(connection, &excess.to_string(), now);
        }
        self.drop_lost_routes(routes);
        self.stream.follow_objects(routes.slice(), routes);
        let Some(Session { connection, progress, .. }) = &mut self.session else { return };
        // zebra marks no end of its table, but it does not stop amid a frame.
        let is_amid_frame = !self.connections[connection].partial.is_empty();
        let count = routes.rib().paths_of(self.stream.id).total();
        if progress.take_if(|progress| progress.is_done(count, now) && !is_amid_frame).is_some() {
            self.stream.complete(routes, now);
            info!(routes = count, "zebra's table is complete");
        }
    }

    fn configure(&mut self, config: &Config, now: Timestamp) {
        config.fpm.iter().for_each(|fpm| self.allow.clone_from(&fpm.get_ref().allow));
        while let Some((&id, _)) =
            self.connections.iter().find(|it| !self.expects(FPM, it.1.address))
        {
            self.end(id, FPM.unexpected, now);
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
        self.connections.entry(id).and_modify(|connection| connection.partial = buffer);
        // A trickle of bytes must not keep a stranger connected.
        if self.is_feeding(id) {
            self.connections.entry(id).and_modify(|connection| connection.last_heard = now);
        }
    }

    fn report(&self, rib: &Rib, status: &mut Status, now: Timestamp) {
        let state = match &self.session {
            None if self.sessions == 0 => SessionState::Idle,
            None => SessionState::Lost,
            Some(Session { progress: Some(_), .. }) => SessionState::Loading,
            Some(_) => SessionState::Established,
        };
        let relay = self.stream.relay.lock();
        if self.session.is_none() && relay.is_forwarding {
            let reason = self.last_error.iter().map(|reason| format!(": {reason}"));
            let problem = "zebra is not connected, so the FPM listener gets no changes".to_owned();
            status.problems.push(reason.fold(problem, |all, part| all + &part));
        }
        let established = self.session.as_ref().filter(|session| session.progress.is_none());
        status.feeds.push(FeedStatus {
            name: "zebra".into(),
            kind: "fpm".into(),
            state,
            prefixes: rib.paths_of(self.stream.id).total(),
            updates: self.stream.updates,
            readings: self.sessions,
            established_seconds: established.map(|session| now.since(session.since).as_secs()),
            last_error: self.last_error.clone(),
        });
    }
}

impl Endpoint for FpmFeed {
    fn expects(&self, protocol: Protocol, remote: IpAddr) -> bool {
        protocol == FPM && self.allow.iter().any(|allowed| allowed.contains(remote.to_canonical()))
    }

    fn accept(
        &mut self,
        id: ConnectionId,
        remote: IpAddr,
        now: Timestamp,
    ) -> Result<(), &'static str> {
        if self.is_closed {
            return Err("the agent is stopping");
        } else if self.connections.len() >= MAX_CONNECTIONS {
            return Err("there are too many connections");
        }
        let connection =
            Connection { address: remote.to_canonical(), partial: Vec::new(), last_heard: now };
        self.connections.insert(id, connection);
        Ok(())
    }

    fn is_in_session(&self, id: ConnectionId) -> bool {
        self.is_feeding(id)
    }

    fn has_output(&self, id: ConnectionId) -> bool {
        !self.connections.contains_key(&id)
            || self.is_feeding(id) && self.stream.relay.lock().to_zebra.len() > 0
    }

    fn take_output(&mut self, id: ConnectionId, out: &mut Vec<u8>, _: Timestamp) -> Socket {
        if self.is_feeding(id) {
            self.stream.relay.lock().to_zebra.take(out, false);
        }
        if self.connections.contains_key(&id) { Socket::KeepOpen } else { Socket::Close }
    }

    fn disconnected(&mut self, id: ConnectionId, reason: &str, now: Timestamp) {
        self.end(id, reason, now);
    }

    fn close(&mut self, _: &str) {
        self.connections.clear();
        (self.session, self.is_closed) = (None, true);
    }
}
