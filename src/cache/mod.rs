//! One policy joined to one switch: events go in, ordered writes come out.
//!
//! The [`Driver`] is what replay and every target go through. It says when to poll and when
//! to read the switch back, and starts a [`Cache`] on what was found there. Nothing here does I/O
//! or reads a clock.

mod busiest;
mod detours;
mod driver;
mod history;
mod missed;
mod pacer;
mod pins;
mod policy_stage;
mod stages;
mod succession;
#[cfg(test)]
mod tests;

use std::net::IpAddr;

pub use detours::{DetourRoom, Detours};
pub use driver::{Driver, Hint, Phase, PollTimer, Traffic};
pub use history::History;
pub use missed::{MissCounts, MissedRoute};
pub use pins::{PinsDoNotFit, Required, check_pins};
pub use stages::{Cache, Controls};

use crate::policy::Miss;
use crate::switch::{Refusal, Write};
use crate::table::{RouteId, Table};

/// The writes that an event calls for, in the order in which the switch must take them.
pub type Outcome<'a> = Result<&'a [Write], Refusal>;

/// Packets to one address, which may hit or miss.
#[derive(Clone, Copy)]
pub struct Packets {
    pub address: IpAddr,
    pub route: Option<RouteId>,
    pub count: u64,
}

impl Packets {
    pub fn new(table: &Table, address: IpAddr, count: u64) -> Self {
        Self { address, route: table.lookup(address), count }
    }

    fn as_miss(&self) -> Miss {
        Miss { address: self.address, route: self.route, weight: self.count }
    }
}
