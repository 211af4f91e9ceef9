//! The agent behind a lock, with its clock and a way to wake each connection's task.

use std::collections::BTreeMap;
use std::io;
use std::sync::{Arc, Mutex, MutexGuard};
use std::task::Waker;
use std::time::{Duration, Instant};

use tokio::sync::Notify;

use super::turns::Turns;
use crate::agent::{Agent, Setup};
use crate::config::Config;
use crate::net::ConnectionId;
use crate::rib::Rib;
use crate::slice::Slicer;
use crate::status::Status;
use crate::table::Timestamp;

/// A turn can have a few slices, each of another kind of work.
const SLICE: Duration = Duration::from_millis(1);

struct Inner {
    agent: Agent,
    connections: BTreeMap<ConnectionId, Arc<Notify>>,
    last_connection: u64,
    turns: Turns,
}

#[derive(Clone)]
pub struct Shared {
    inner: Arc<Mutex<Inner>>,
    started: Instant,
}

/// The clock is monotonic. It starts well after zero, which stands for "long ago".
fn start_of_time() -> Timestamp {
    Timestamp::new(1_000_000, 0)
}

impl Shared {
    pub fn new(setup: &Arc<Setup>, rib: Rib, waker: &Waker) -> io::Result<Self> {
        let slicer = Slicer { length: Some(SLICE), waker: waker.clone() };
        let agent = Agent::new(setup, rib, slicer, start_of_time())?;
        let (connections, last_connection, turns) = Default::default();
        let inner = Inner { agent, connections, last_connection, turns };
        Ok(Self { inner: Arc::new(Mutex::new(inner)), started: Instant::now() })
    }

    fn lock(&self) -> MutexGuard<'_, Inner> {
        // After a panic the state cannot be trusted. A restart reads the switches back.
        self.inner.lock().unwrap_or_else(|_| std::process::exit(1))
    }

    fn turn<T>(&self, act: impl FnOnce(&mut Inner, Timestamp) -> T) -> T {
        let (inner, now) = (&mut *self.lock(), || start_of_time() + self.started.elapsed());
        let start = now();
        let result = act(inner, start);
        inner.turns.note(start, now());
        result
    }

    /// Uses the agent without waking anyone.
    pub fn quietly<T>(&self, act: impl FnOnce(&mut Agent, Timestamp) -> T) -> T {
        self.turn(|inner, now| act(&mut inner.agent, now))
    }

    /// Uses the agent, and wakes the connections that then have something to send.
    pub fn with<T>(&self, act: impl FnOnce(&mut Agent, Timestamp) -> T) -> T {
        self.turn(|Inner { agent, connections, .. }, now| {
            let result = act(agent, now);
            for (_, wake) in connections.iter().filter(|(id, _)| agent.has_output(**id)) {
                wake.notify_one();
            }
            result
        })
    }

    pub fn config(&self) -> Arc<Config> {
        self.lock().agent.setup.config.clone()
    }

    pub fn status(&self) -> Status {
        self.turn(|Inner { agent, turns, .. }, now| Status {
            longest_turn_seconds: turns.longest().as_secs_f64(),
            ..agent.status(now)
        })
    }

    pub fn add_connection(&self) -> (ConnectionId, Arc<Notify>) {
        let mut inner = self.lock();
        inner.last_connection += 1;
        let id = ConnectionId(inner.last_connection);
        (id, inner.connections.entry(id).or_default().clone())
    }

    pub fn remove_connection(&self, id: ConnectionId) {
        self.lock().connections.remove(&id);
    }

    pub fn has_connections(&self) -> bool {
        !self.lock().connections.is_empty()
    }
}
