//! What the parsers of router output share. In such output a route may take several lines, and a
//! prefix may have several routes.

use std::collections::VecDeque;
use std::net::IpAddr;

use super::Update;
use super::values::{Labels, MAX_LABEL_LENGTH};
use crate::input::error::Cause;
use crate::input::log::Log;
use crate::input::{InputError, Position};
use crate::table::{NextHop, Prefix, RouteEvent};

pub const OTHER_TABLE: &str = "routes of other tables than the main one, skipped";

const MAX_HOPS: usize = 4096;

pub enum LineError {
    /// The line is skipped.
    Damage(&'static str),
    /// The file cannot be used.
    Refusal(&'static str),
}

impl From<&'static str> for LineError {
    fn from(reason: &'static str) -> Self {
        Self::Damage(reason)
    }
}

pub trait Listing: Send {
    fn line(&mut self, line: &str, at: Position, found: &mut Found) -> Result<(), LineError>;
    /// Passes on to `found` the routes that were held back for lines that might follow.
    fn end(&mut self, found: &mut Found);
}

/// What a parser has found and the reader has not yet passed on.
#[derive(Default)]
pub struct Found {
    routes: VecDeque<(Position, Prefix, NextHop)>,
    notes: Vec<(Position, &'static str)>,
    faults: Vec<(Position, LineError)>,
    labels: Labels,
}

impl Found {
    pub fn route(&mut self, at: Position, prefix: Prefix, hops: Hops) {
        match self.labels.set(&hops.0) {
            Ok(next_hop) => self.routes.push_back((at, prefix, next_hop)),
            Err(reason) => self.fault(at, reason.into()),
        }
    }

    pub fn note(&mut self, at: Position, what: &'static str) {
        self.notes.push((at, what));
    }

    pub fn fault(&mut self, at: Position, fault: LineError) {
        self.faults.push((at, fault));
    }

    /// Logs the notes and faults so far, and takes the next route.
    pub fn take(&mut self, log: &mut Log) -> Result<Option<(Position, Update)>, InputError> {
        self.notes.drain(..).for_each(|(at, what)| log.tally(at, what));
        for (at, fault) in self.faults.drain(..) {
            match fault {
                LineError::Damage(reason) => log.damage(at, reason, "skipped")?,
                LineError::Refusal(reason) => return Err(log.error(at, Cause::Refused(reason))),
            }
        }
        Ok(self.routes.pop_front().map(|(at, prefix, next_hop)| {
            let event = RouteEvent::Listed { prefix, next_hop: Some(next_hop) };
            (at, Update { time: None, event })
        }))
    }
}

/// The next hops of one route. Routes forward alike if they have the same set.
#[derive(Default)]
pub struct Hops(Vec<String>);

impl Hops {
    pub fn named(name: &str) -> Self {
        Self(vec![name.into()])
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn add(
        &mut self,
        gateway: Option<IpAddr>,
        device: Option<&str>,
    ) -> Result<(), &'static str> {
        if self.0.len() >= MAX_HOPS || device.is_some_and(|name| name.len() > MAX_LABEL_LENGTH) {
            return Err("the route has over 4,096 next hops, or a device name over 255 bytes");
        }
        self.0.extend(match (gateway, device) {
            // The same link-local address can be another router on each link.
            (Some(IpAddr::V6(gateway)), Some(device)) if gateway.is_unicast_link_local() => {
                Some(format!("{gateway}%{device}"))
            }
            (Some(gateway), _) => Some(gateway.to_string()),
            (None, device) => device.map(String::from),
        });
        Ok(())
    }
}

/// Of several tables in one listing, the first of each family counts as the main one.
#[derive(Default)]
pub struct Tables {
    current: u64,
    main: [Option<u64>; 2],
}

impl Tables {
    /// Reports a network of the current table, once all its paths have been read.
    pub fn settle(
        &mut self,
        network: Option<(Position, Prefix)>,
        best: Option<Hops>,
        found: &mut Found,
    ) {
        let Some((at, prefix)) = network else { return };
        let main = *self.main[prefix.family() as usize].get_or_insert(self.current);
        match best {
            _ if main != self.current => found.note(at, OTHER_TABLE),
            Some(hops) => found.route(at, prefix, hops),
            None => found.note(at, "prefixes without a best path, skipped"),
        }
    }

    pub fn start_next(&mut self) {
        self.current += 1;
    }
}

/// Whether `line` is the prompt of a shell or router, copied along with the output.
pub fn is_prompt(line: &str) -> bool {
    let word = line.split(' ').next().unwrap_or_default();
    word == "$"
        || word.starts_with(char::is_alphabetic)
            && word.find(['#', '>', '$']).is_some_and(|at| at > 1 && !word[..at].contains('*'))
}

pub fn gateway(text: Option<&str>) -> Result<IpAddr, &'static str> {
    text.and_then(|text| text.parse().ok()).ok_or("the next hop is a malformed address")
}
