//! Puts flows in the order of their start, and spreads the packets of each over its duration.
//!
//! A flow comes out in slices, whose packets all have one time. The first slices are single
//! packets, and a later one is a small part of what went before it, so that the misses before an
//! install are counted closely however large the flow is.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};
use std::time::Duration;

use super::Packet;
use crate::input::InputError;
use crate::table::Timestamp;

/// The flows that are held back while all have come in order, and once one has not.
const WINDOWS: [usize; 2] = [1 << 18, 1 << 21];
/// A slice has at most one packet for this many before it.
const GROWTH: u64 = 16;
/// A slice covers at most this much time, unless that makes more than `MOST_SLICES`.
const SLICE_TIME: Duration = Duration::from_millis(250);
const MOST_SLICES: u128 = 4096;

#[derive(Default)]
pub struct Spread {
    windows: [usize; 2],
    waiting: VecDeque<Packet>,
    /// How many at the front of `waiting` have their final place.
    settled: usize,
    /// The start of the last of those. No flow can start earlier any more.
    floor: Timestamp,
    has_disorder: bool,
    has_ended: bool,
    /// The flows that have begun, with the packets that each has given. `free` lists the gaps.
    running: Vec<(Packet, u32)>,
    free: Vec<usize>,
    /// When the next slice of each is due.
    due: BinaryHeap<Reverse<(Timestamp, usize)>>,
    late: u64,
    latest_by: Duration,
    unspread: u64,
}

impl Spread {
    pub fn new() -> Self {
        Self::with_windows(WINDOWS)
    }

    fn with_windows(windows: [usize; 2]) -> Self {
        Self { windows, ..Self::default() }
    }

    /// Fills `batch` up to `limit`. `source` puts the next flows in an empty list, or none at the end.
    pub fn read(
        &mut self,
        batch: &mut Vec<Packet>,
        limit: usize,
        mut source: impl FnMut(&mut Vec<Packet>) -> Result<(), InputError>,
    ) -> Result<(), InputError> {
        while batch.len() < limit {
            if self.settled == 0 && !self.has_ended {
                self.settle(&mut source)?;
            }
            let next_start = self.waiting.front().map(|flow| flow.time);
            if let Some(&Reverse((time, slot))) = self.due.peek()
                && next_start.is_none_or(|start| time <= start)
            {
                self.due.pop();
                batch.push(self.slice(slot));
            } else if let Some(flow) = self.waiting.pop_front() {
                self.settled -= 1;
                batch.push(self.begin(flow));
            } else {
                break;
            }
        }
        Ok(())
    }

    /// Fills the window, and gives its first quarter their final place.
    fn settle(
        &mut self,
        source: &mut impl FnMut(&mut Vec<Packet>) -> Result<(), InputError>,
    ) -> Result<(), InputError> {
        let (mut flows, mut is_sorted) = (Vec::new(), true);
        while !self.has_ended && self.waiting.len() < self.windows[usize::from(self.has_disorder)] {
            source(&mut flows)?;
            self.has_ended = flows.is_empty();
            for mut flow in flows.drain(..) {
                if flow.time < self.floor {
                    self.late += 1;
                    self.latest_by = self.latest_by.max(self.floor.since(flow.time));
                    (flow.time, flow.end) = (self.floor, flow.end.max(self.floor));
                }
                is_sorted &= self.waiting.back().is_none_or(|last| last.time <= flow.time);
                self.waiting.push_back(flow);
            }
            self.has_disorder |= !is_sorted;
        }
        if !is_sorted {
            self.waiting.make_contiguous().sort_by_key(|flow| flow.time);
        }
        self.settled =
            if self.has_ended { self.waiting.len() } else { self.waiting.len().div_ceil(4) };
        self.floor = self.settled.checked_sub(1).map_or(self.floor, |last| self.waiting[last].time);
        Ok(())
    }

    /// The first slice of `flow`.
    #[inline]
    fn begin(&mut self, flow: Packet) -> Packet {
        let is_whole = flow.weight == 1 || flow.end <= flow.time;
        if is_whole || self.due.len() >= self.windows[1] {
            self.unspread += u64::from(!is_whole);
            return Packet { end: flow.time, ..flow };
        }
        let slot = self.free.pop().unwrap_or(self.running.len());
        match self.running.get_mut(slot) {
            Some(gap) => *gap = (flow, 0),
            None => self.running.push((flow, 0)),
        }
        self.slice(slot)
    }

    fn slice(&mut self, slot: usize) -> Packet {
        let (flow, given) = &mut self.running[slot];
        let (all, before, span) =
            (u64::from(flow.weight), u64::from(*given), flow.end.since(flow.time));
        let slices = span.as_nanos().div_ceil(SLICE_TIME.as_nanos()).min(MOST_SLICES) as u64;
        // The last packet is a slice of its own, so that the flow lasts as long as it did.
        let after = before + (before / GROWTH).min(all / slices).min(all - 1 - before).max(1);
        let part =
            |whole: u128, some: u64, of: u64| (whole * u128::from(some) / u128::from(of)) as u64;
        let time_of =
            |packet| flow.time + Duration::from_nanos(part(span.as_nanos(), packet, all - 1));
        let bytes = part(flow.bytes.into(), after, all) - part(flow.bytes.into(), before, all);
        *given = after as u32;
        if after < all {
            self.due.push(Reverse((time_of(after), slot)));
        } else {
            self.free.push(slot);
        }
        let time = time_of(before);
        Packet { time, end: time, bytes, weight: (after - before) as u32, ..*flow }
    }

    pub fn warnings(&self) -> impl Iterator<Item = String> {
        let late = (self.late > 0).then(|| {
            format!(
                "{} flows or lines are too far out of order to be put in their place, and start up \
                 to {:.1} s late; sort the traffic by start time, as `nfdump -O tstart` does",
                self.late,
                self.latest_by.as_secs_f64()
            )
        });
        let unspread = (self.unspread > 0).then(|| {
            format!(
                "{} flows count at their start only, since {} others ran then",
                self.unspread, self.windows[1]
            )
        });
        late.into_iter().chain(unspread)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::property;

    fn flow(number: usize, start: u64, seconds: u64, weight: u32) -> Packet {
        let (time, end) = (Timestamp::new(start, 0), Timestamp::new(start + seconds, 0));
        Packet {
            time,
            end,
            destination: (number as u32).to_be_bytes().into(),
            bytes: 1001,
            weight,
            label: 0,
        }
    }

    fn run(spread: &mut Spread, flows: &[Packet]) -> Vec<Packet> {
        let (mut flows, mut slices) = (flows.iter(), Vec::new());
        let source = |next: &mut Vec<_>| {
            next.extend(flows.next());
            Ok(())
        };
        spread.read(&mut slices, usize::MAX, source).unwrap();
        slices
    }

    proptest! {
        #![proptest_config(property(200))]

        #[test]
        fn slices_are_in_order_add_up_and_start_when_their_first_packet_would(
            rows in prop::collection::vec((0..30u64, 0..9u64, 1..400u32), 0..20),
            window in 1..30usize,
        ) {
            let flows: Vec<_> = rows.iter().enumerate().map(|(n, it)| flow(n, it.0, it.1, it.2)).collect();
            let mut spread = Spread::with_windows([window; 2]);
            let slices = run(&mut spread, &flows);
            prop_assert!(slices.is_sorted_by_key(|slice| slice.time));
            let is_exact = spread.warnings().next().is_none();
            prop_assert!(is_exact || window <= flows.len());
            for flow in flows {
                let (mut packets, mut bytes) = (0, 0);
                for slice in slices.iter().filter(|it| it.destination == flow.destination) {
                    let due = flow.time + flow.end.since(flow.time) * packets / (flow.weight - 1).max(1);
                    prop_assert!(!is_exact || slice.time == due);
                    prop_assert!(!is_exact || flow.end == flow.time || slice.weight <= 1.max(packets / 16));
                    (packets, bytes) = (packets + slice.weight, bytes + slice.bytes);
                }
                prop_assert_eq!((packets, bytes), (flow.weight, flow.bytes));
            }
        }
    }

    #[test]
    fn a_flow_of_billions_of_packets_over_a_day_takes_a_few_thousand_steps() {
        let slices = run(&mut Spread::new(), &[flow(0, 0, 86_400, u32::MAX)]);
        assert!((4096..4500).contains(&slices.len()), "{}", slices.len());
        assert_eq!(slices.last().unwrap().time, Timestamp::new(86_400, 0));
    }

    #[test]
    fn a_flow_from_before_the_window_is_told_of() {
        let mut spread = Spread::with_windows([2; 2]);
        run(&mut spread, &[flow(0, 10, 0, 1), flow(1, 11, 0, 1), flow(2, 3, 0, 1)]);
        assert!(spread.warnings().next().unwrap().contains("up to 7.0 s late"));
    }
}
