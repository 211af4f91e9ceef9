//! When each update takes effect, on the clock of the capture.

use std::time::Duration;

use crate::input::{InputError, Update};
use crate::table::{RouteEvent, Timestamp};

const DAY: Duration = Duration::from_secs(24 * 60 * 60);

/// How the clock of the updates relates to that of the capture.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum Align {
    /// Take the timestamps as they are
    #[default]
    Clock,
    /// Shift the updates to begin with the capture
    Start,
}

pub(super) struct Schedule<I> {
    updates: I,
    next: Option<Update>,
    align: Align,
    first_packet: Option<Timestamp>,
    first_update: Option<Timestamp>,
}

impl<I: Iterator<Item = Result<Update, InputError>>> Schedule<I> {
    pub fn new(updates: I, align: Align) -> Result<Self, InputError> {
        let mut schedule =
            Self { updates, next: None, align, first_packet: None, first_update: None };
        schedule.take()?;
        Ok(schedule)
    }

    /// The time of the next update, if there is one.
    pub fn next_time(&self) -> Option<Timestamp> {
        let time = self.next.as_ref()?.time;
        Some(match (time, self.align, self.first_packet.zip(self.first_update)) {
            (Some(time), Align::Start, Some((packet, update))) => packet + time.since(update),
            _ => time.unwrap_or_default(),
        })
    }

    /// The next update and its time, if it goes before a packet at `packet_time`.
    pub fn take_due(
        &mut self,
        packet_time: Timestamp,
    ) -> Result<Option<(Timestamp, RouteEvent)>, InputError> {
        self.first_packet.get_or_insert(packet_time);
        match self.next_time() {
            Some(time) if time <= packet_time => Ok(self.take()?.map(|event| (time, event))),
            _ => Ok(None),
        }
    }

    pub fn take(&mut self) -> Result<Option<RouteEvent>, InputError> {
        let following = self.updates.next().transpose()?;
        self.first_update = self.first_update.or(following.as_ref().and_then(|update| update.time));
        Ok(std::mem::replace(&mut self.next, following).map(|update| update.event))
    }

    pub fn warning(&self) -> Option<String> {
        let (packet, update) = self.first_packet.zip(self.first_update)?;
        let gap = packet.since(update).max(update.since(packet));
        (self.align == Align::Clock && gap > DAY).then(|| {
            format!(
                "the updates start {:.1} days {} the capture; \
                 use --align start to shift them to begin with it",
                gap.div_duration_f64(DAY),
                if update < packet { "before" } else { "after" },
            )
        })
    }
}
