//! When to connect to a neighbour, and from where.

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use crate::config;
use crate::net::Dial;
use crate::table::Timestamp;

const FIRST_DELAY: Duration = Duration::from_secs(1);
pub const LONGEST_DELAY: Duration = Duration::from_secs(30);

#[derive(Debug)]
pub struct Dialer {
    /// `None` if the neighbour is only waited for.
    dial: Option<Dial>,
    due: Timestamp,
    delay: Duration,
    pub in_progress: bool,
}

impl Dialer {
    pub fn new(bgp: &config::Bgp, neighbor: &config::Neighbor, now: Timestamp) -> Self {
        let remote = SocketAddr::new(neighbor.address.to_canonical(), neighbor.port);
        // The neighbour most likely knows us by the address that we listen on.
        let listening = bgp.listen.as_ref().map(|listen| listen.0.ip().to_canonical());
        let fits = |local: &IpAddr| !local.is_unspecified() && local.is_ipv4() == remote.is_ipv4();
        let local = neighbor.local_address.map(|local| local.to_canonical());
        let dial = Dial { remote, local: local.or(listening.filter(fits)) };
        let dial = (neighbor.connect || bgp.listen.is_none()).then_some(dial);
        Self { dial, due: now, delay: FIRST_DELAY, in_progress: false }
    }

    /// Starts an attempt, if one is due.
    pub fn start(&mut self, now: Timestamp) -> Option<Dial> {
        let dial = self.dial.filter(|_| !self.in_progress && now >= self.due)?;
        self.in_progress = true;
        Some(dial)
    }

    pub fn back_off(&mut self, now: Timestamp) {
        self.due = now + self.delay;
        self.delay = (self.delay * 2).min(LONGEST_DELAY);
    }

    pub fn forget_failures(&mut self) {
        self.delay = FIRST_DELAY;
    }
}
