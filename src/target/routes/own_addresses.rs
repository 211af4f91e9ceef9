//! The addresses that are no gateway for a target, since they lead to the agent's own machine.

use std::io;
use std::net::IpAddr;
use std::time::Duration;

use tracing::warn;

use crate::table::Timestamp;
use crate::worker::{Threads, Worker};

const INTERVAL: Duration = Duration::from_secs(1);

#[derive(Default)]
pub struct OwnAddresses {
    pub all: Vec<IpAddr>,
    /// `None` if they never change.
    reader: Option<Worker<Vec<IpAddr>>>,
    next_reading: Timestamp,
}

fn read() -> io::Result<Vec<IpAddr>> {
    Ok(if_addrs::get_if_addrs()?.iter().map(if_addrs::Interface::ip).collect())
}

impl OwnAddresses {
    /// `bound` are those of the agent's sockets. A device elsewhere knows the machine only by them,
    /// and may well have a neighbour with an address that the machine uses in another network.
    pub fn new(bound: Vec<IpAddr>, is_device_local: bool, threads: &Threads) -> Self {
        let next_reading = Timestamp::default();
        if !is_device_local && !bound.iter().any(IpAddr::is_unspecified) {
            return Self { all: bound, reader: None, next_reading };
        }
        let all = read().inspect_err(|error| {
            warn!(%error, "cannot list this machine's addresses; routes via them may be exported")
        });
        let reader = Some(Worker::new(threads, "lists this machine's addresses"));
        Self { all: all.unwrap_or(bound), reader, next_reading }
    }

    /// The sockets may have other addresses.
    pub fn rebind(&mut self, bound: &[IpAddr], is_device_local: bool, threads: &Threads) {
        if self.reader.is_none() {
            *self = Self::new(bound.into(), is_device_local, threads);
        }
    }

    pub fn tick(&mut self, now: Timestamp) {
        let Some(reader) = &mut self.reader else { return };
        if let Some(Ok(all)) = reader.take() {
            self.all = all;
        }
        if now >= self.next_reading && !reader.is_busy() {
            self.next_reading = now + INTERVAL;
            reader.start(read);
        }
    }
}
