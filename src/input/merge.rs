//! Several update files as one stream, in the order of time.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::{InputError, ReadOptions, RouteReader, Source, Update};
use crate::table::{RouteEvent, Timestamp};

/// Each file keeps its own order. On a tie the file given first goes first, and lines without a
/// time go before all others.
pub struct MergedUpdates {
    files: Vec<(RouteReader, Option<RouteEvent>)>,
    next_times: BinaryHeap<Reverse<(Option<Timestamp>, usize)>>,
}

impl MergedUpdates {
    pub fn open(sources: &[Source], options: &ReadOptions) -> Result<Self, InputError> {
        let mut merged = Self { files: Vec::new(), next_times: BinaryHeap::new() };
        for (index, source) in sources.iter().enumerate() {
            merged.files.push((RouteReader::open_updates(source, options)?, None));
            merged.advance(index)?;
        }
        Ok(merged)
    }

    pub fn next_update(&mut self) -> Result<Option<Update>, InputError> {
        let Some(Reverse((time, index))) = self.next_times.pop() else { return Ok(None) };
        let event = self.files[index].1.take();
        self.advance(index)?;
        Ok(event.map(|event| Update { time, event }))
    }

    /// The warnings of all files.
    pub fn finish(self) -> Vec<String> {
        self.files.into_iter().flat_map(|(reader, _)| reader.finish()).collect()
    }

    fn advance(&mut self, index: usize) -> Result<(), InputError> {
        let (reader, next) = &mut self.files[index];
        if let Some(Update { time, event }) = reader.next()? {
            *next = Some(event);
            self.next_times.push(Reverse((time, index)));
        }
        Ok(())
    }
}
