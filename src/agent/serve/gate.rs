//! Caps the connections of each listener, so that no flood takes the descriptors that files need.
//!
//! A full listener drops its idlest connection for a new one, so that no flood locks a peer out either.

use std::net::SocketAddr;
use std::time::Duration;

use nix::sys::resource::{Resource, getrlimit};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::{JoinHandle, yield_now};
use tokio::time::sleep;
use tracing::warn;

use crate::config::Config;
use crate::net::{Protocol, Throttle};
use crate::table::Timestamp;

pub const MOST_HTTP: usize = 128;
/// The descriptors that are kept for files, commands and the kernel, unless that is over half of all.
const RESERVE: usize = 256;

/// The connections that a listener of `protocol` may have, closing ones included.
pub fn most_connections(protocol: Protocol, config: &Config) -> usize {
    let of_neighbors = if protocol == Protocol::BGP { 2 * config.neighbors().count() } else { 0 };
    protocol.most_connections + of_neighbors
}

/// The descriptors that the listeners share.
#[derive(Clone, Copy)]
pub struct Budget {
    wanted: usize,
    granted: usize,
}

impl Budget {
    /// For listeners that want so many connections in all, beside those that the agent `dials`.
    pub fn new(wanted: usize, dials: usize) -> Self {
        let limit =
            getrlimit(Resource::RLIMIT_NOFILE).ok().and_then(|(soft, _)| soft.try_into().ok());
        let limit = limit.unwrap_or(usize::MAX);
        let granted = (limit - RESERVE.min(limit / 2)).saturating_sub(dials).min(wanted);
        if granted < wanted {
            let needed = wanted + dials + RESERVE;
            warn!(
                limit,
                needed, "few files may be open, so fewer connections are taken; raise `ulimit -n`"
            );
        }
        Self { wanted, granted }
    }

    pub fn gate<K>(self, name: &'static str, listener: TcpListener, wanted: usize) -> Gate<K> {
        Gate {
            name,
            listener,
            budget: self,
            most: self.share(wanted),
            tasks: Vec::new(),
            log: Throttle::default(),
        }
    }

    fn share(self, wanted: usize) -> usize {
        (wanted * self.granted / self.wanted.max(1)).max(1)
    }
}

/// A listener, and the task of each of its connections under a key.
pub struct Gate<K> {
    name: &'static str,
    listener: TcpListener,
    budget: Budget,
    most: usize,
    tasks: Vec<(K, JoinHandle<()>)>,
    log: Throttle,
}

/// Whether a new connection may come in.
pub enum Room<K> {
    Free,
    /// This connection was closed for it.
    Made(K),
    None,
}

impl<K> Gate<K> {
    /// A reload may have added neighbours.
    pub fn want(&mut self, connections: usize) {
        self.most = self.budget.share(connections);
    }

    pub async fn accept(&self) -> (TcpStream, SocketAddr) {
        // The last connection gets its turn before the next can displace it.
        yield_now().await;
        loop {
            match self.listener.accept().await {
                Ok(connection) => return connection,
                Err(error) => warn!(protocol = self.name, %error, "cannot accept a connection"),
            }
            sleep(Duration::from_secs(1)).await;
        }
    }

    /// The connection of the lowest `rank` gives way first, and one without a rank never does.
    pub async fn make_room<R: Ord>(
        &mut self,
        rank: impl Fn(&K) -> Option<R>,
        now: Timestamp,
    ) -> Room<K> {
        self.tasks.retain(|(_, task)| !task.is_finished());
        if self.tasks.len() < self.most {
            return Room::Free;
        }
        if let Some(suppressed) = self.log.admit(now) {
            warn!(
                protocol = self.name,
                limit = self.most,
                suppressed,
                "too many connections; one is dropped"
            );
        }
        let ranks =
            self.tasks.iter().zip(0..).filter_map(|((key, _), place)| Some((rank(key)?, place)));
        let Some((_, place)) = ranks.min() else { return Room::None };
        let (key, task) = self.tasks.remove(place);
        task.abort();
        // Its socket is closed only then.
        let _ = task.await;
        Room::Made(key)
    }

    pub fn spawn(&mut self, key: K, connection: impl Future<Output = ()> + Send + 'static) {
        self.tasks.push((key, tokio::spawn(connection)));
    }
}
