//! Several files as one stream, in the order of time.
//!
//! Each file keeps its own order. On a tie the file given first goes first, and what has no time
//! goes before all else.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::sync::Arc;

use super::error::Cause;
use super::packets::{SharedDecoder, Spread};
use super::{
    Ahead, InputError, Label, Packet, PacketReader, Position, ReadOptions, Remarks, Role,
    RouteReader, Source, Update,
};
use crate::rib::Excess;
use crate::table::Timestamp;
use crate::wire::ip::short_hash;

/// With more files than this, each is closed once its first time is known, and opened again when
/// the merge reaches that time.
const KEPT_OPEN: usize = 16;
/// Each takes a descriptor, and some megabytes if it is compressed.
const MAX_OPEN: usize = 128;
const ITEMS_AHEAD: usize = 1024;

trait Reader: Sized {
    type Item;
    /// What carries over from one file to the next.
    type Shared: Default;

    fn open(
        source: &Source,
        options: &ReadOptions,
        shared: &Self::Shared,
    ) -> Result<Self, InputError>;
    /// The time at which to start reading, if that must wait for the files before.
    fn start(&self) -> Option<Timestamp> {
        None
    }
    /// Appends the next few items, or none at the end.
    fn read_some(&mut self, items: &mut Vec<Self::Item>) -> Result<(), InputError>;
    fn time(item: &Self::Item) -> Option<Timestamp>;
    fn close(self) -> Remarks;
}

struct OpenFile<R: Reader> {
    reader: R,
    /// Until it has been queued.
    start: Option<Timestamp>,
    /// The items read ahead, in reverse order, so that `pop` gives the next.
    items: Vec<R::Item>,
}

struct Merged<R: Reader> {
    options: ReadOptions,
    files: Vec<(Source, Option<Box<OpenFile<R>>>)>,
    next_times: BinaryHeap<Reverse<(Option<Timestamp>, usize)>>,
    open_count: usize,
    shared: R::Shared,
    remarks: Remarks,
}

impl<R: Reader> Merged<R> {
    /// Fails at once if any of the files cannot be read. `look` sees the reader of each.
    fn open(
        sources: &[Source],
        options: &ReadOptions,
        mut look: impl FnMut(&R),
    ) -> Result<Self, InputError> {
        let mut merged = Self {
            options: options.clone(),
            files: sources.iter().map(|source| (source.clone(), None)).collect(),
            next_times: BinaryHeap::new(),
            open_count: 0,
            shared: R::Shared::default(),
            remarks: Remarks::default(),
        };
        for (index, source) in sources.iter().enumerate() {
            if sources.len() > KEPT_OPEN && source.is_rereadable() {
                let uncounted = ReadOptions { bytes_read: Arc::default(), ..options.clone() };
                let (mut reader, mut first) =
                    (R::open(source, &uncounted, &merged.shared)?, Vec::new());
                look(&reader);
                let start = reader.start();
                if start.is_none() {
                    reader.read_some(&mut first)?;
                }
                merged.next_times.push(Reverse((start.or(first.first().and_then(R::time)), index)));
            } else {
                look(&merged.open_file(index)?.reader);
                merged.queue(index)?;
            }
        }
        Ok(merged)
    }

    fn open_file(&mut self, index: usize) -> Result<&mut OpenFile<R>, InputError> {
        let (source, file) = &mut self.files[index];
        match file {
            Some(open) => Ok(open),
            None if self.open_count >= MAX_OPEN => {
                Err(InputError::new(source, None, Cause::TooManyOpen(MAX_OPEN)))
            }
            None => {
                self.open_count += 1;
                let reader = R::open(source, &self.options, &self.shared)?;
                Ok(file.insert(Box::new(OpenFile { start: reader.start(), reader, items: vec![] })))
            }
        }
    }

    /// Opens the file or reads on in it if need be, and notes the time of its next item.
    fn queue(&mut self, index: usize) -> Result<(), InputError> {
        let open = self.open_file(index)?;
        let start = open.start.take();
        if open.items.is_empty() && start.is_none() {
            open.reader.read_some(&mut open.items)?;
            open.items.reverse();
        }
        if let Some(time) = start.map(Some).or(open.items.last().map(R::time)) {
            self.next_times.push(Reverse((time, index)));
        } else if let Some(open) = self.files[index].1.take() {
            self.open_count -= 1;
            self.remarks.add(open.reader.close());
        }
        Ok(())
    }

    /// The index of the file whose item is next, which is then open. [`Self::queue`] must follow.
    fn earliest(&mut self) -> Result<Option<usize>, InputError> {
        while let Some(Reverse((_, index))) = self.next_times.pop() {
            if self.files[index].1.is_some() {
                return Ok(Some(index));
            }
            self.queue(index)?;
        }
        Ok(None)
    }
}

impl Reader for RouteReader {
    type Item = (Update, Position);
    type Shared = ();

    fn open(source: &Source, options: &ReadOptions, (): &()) -> Result<Self, InputError> {
        Self::open(source, Role::Updates, options)
    }

    fn read_some(&mut self, items: &mut Vec<Self::Item>) -> Result<(), InputError> {
        items.extend(self.next()?.map(|update| (update, self.position())));
        Ok(())
    }

    fn time((update, _): &Self::Item) -> Option<Timestamp> {
        update.time
    }

    fn close(self) -> Remarks {
        self.finish()
    }
}

/// The index of a file, and a position in it.
type Place = (usize, Position);

pub struct MergedUpdates {
    sources: Arc<[Source]>,
    updates: Ahead<Merged<RouteReader>, Vec<(Update, Place)>>,
    /// Where the update last returned came from.
    last: Option<Place>,
}

impl MergedUpdates {
    pub fn open(sources: &[Source], options: &ReadOptions) -> Result<Self, InputError> {
        let merged = Merged::<RouteReader>::open(sources, options, |_| ())?;
        let updates = Ahead::start(merged, |merged, batch: &mut Vec<_>| {
            while batch.len() < ITEMS_AHEAD
                && let Some(index) = merged.earliest()?
            {
                let next = merged.files[index].1.as_mut().and_then(|open| open.items.pop());
                batch.extend(next.map(|(update, position)| (update, (index, position))));
                merged.queue(index)?;
            }
            Ok(())
        });
        Ok(Self { sources: sources.into(), updates, last: None })
    }

    pub fn next_update(&mut self) -> Result<Option<Update>, InputError> {
        let Some((update, place)) = self.updates.next_item()? else { return Ok(None) };
        self.last = Some(*place);
        Ok(Some(update.clone()))
    }

    /// Makes the error for a table that the update last returned has grown past a limit.
    pub fn blame(&self) -> impl FnOnce(Excess) -> InputError + Send + use<> {
        let (sources, (index, position)) = (self.sources.clone(), self.last.unzip());
        move |excess| InputError::new(&sources[index.unwrap_or(0)], position, Cause::Excess(excess))
    }

    pub fn finish(self) -> Remarks {
        self.updates.finish().remarks
    }
}

impl Reader for PacketReader {
    type Item = Packet;
    type Shared = SharedDecoder;

    fn open(
        source: &Source,
        options: &ReadOptions,
        decoder: &SharedDecoder,
    ) -> Result<Self, InputError> {
        Self::new(source.open()?, source, options, decoder)
    }

    fn start(&self) -> Option<Timestamp> {
        self.first_datagram()
    }

    fn read_some(&mut self, items: &mut Vec<Packet>) -> Result<(), InputError> {
        self.read(items, ITEMS_AHEAD)
    }

    fn time(packet: &Packet) -> Option<Timestamp> {
        Some(packet.time)
    }

    fn close(self) -> Remarks {
        self.finish()
    }
}

pub struct MergedPackets {
    files: Merged<PacketReader>,
    /// Unless all files are captures of the packets themselves.
    spread: Option<Spread>,
    /// Whether any of the files holds flows or samples.
    pub is_sampled: bool,
}

impl MergedPackets {
    pub fn open(sources: &[Source], options: &ReadOptions) -> Result<Self, InputError> {
        let (mut is_sampled, mut is_text) = (false, false);
        let files = Merged::open(sources, options, |reader: &PacketReader| {
            is_sampled |= reader.is_sampled();
            is_text |= reader.is_text();
        })?;
        Ok(Self { files, spread: (is_sampled || is_text).then(Spread::new), is_sampled })
    }

    pub fn is_labelled(&self) -> bool {
        self.files.options.label != Label::None
    }

    /// Fills `batch` up to `limit` packets, or with all that are left.
    pub fn read(&mut self, batch: &mut Vec<Packet>, limit: usize) -> Result<(), InputError> {
        match &mut self.spread {
            Some(spread) => spread.read(batch, limit, |flows| self.files.read(flows, ITEMS_AHEAD)),
            None => self.files.read(batch, limit),
        }
    }

    pub fn finish(self) -> Remarks {
        let mut remarks = self.files.remarks;
        remarks.warnings.extend(self.spread.iter().flat_map(Spread::warnings));
        remarks
    }
}

#[inline]
fn label(packets: &mut [Packet], label: Label, file: usize) {
    match label {
        Label::None => {}
        Label::File => packets.iter_mut().for_each(|it| it.label = file as u16),
        Label::Flow => {
            let unlabelled = packets.iter_mut().filter(|it| it.label == 0);
            unlabelled.for_each(|it| it.label = short_hash(it.destination));
        }
    }
}

impl Merged<PacketReader> {
    fn read(&mut self, batch: &mut Vec<Packet>, limit: usize) -> Result<(), InputError> {
        while batch.len() < limit
            && let Some(index) = self.earliest()?
        {
            let rival = self.next_times.peek().map(|&Reverse(next)| next);
            if let Some(open) = &mut self.files[index].1 {
                let before = batch.len();
                let is_due =
                    |packet: &mut Packet| rival.is_none_or(|it| (Some(packet.time), index) < it);
                while batch.len() < limit
                    && let Some(packet) = open.items.pop_if(is_due)
                {
                    batch.push(packet);
                }
                // With no other file left, nothing has to be read ahead.
                if rival.is_none() {
                    open.reader.read(batch, limit - batch.len())?;
                }
                label(&mut batch[before..], self.options.label, index);
                if rival.is_none() && batch.len() == limit {
                    self.next_times.push(Reverse((None, index)));
                    break;
                }
            }
            self.queue(index)?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::property;

    /// A raw-IP capture. Each packet's destination is its file's number and its own.
    fn capture(file: usize, seconds: &[u32]) -> Source {
        let mut bytes = [0xa1b2_c3d4u32, 0x0004_0002, 0, 0, 99, 101].map(u32::to_le_bytes).concat();
        for (number, &second) in seconds.iter().enumerate() {
            bytes.extend([second, 0, 20, 20, 0x45, 0, 0, 0].map(u32::to_le_bytes).concat());
            bytes.extend(((file << 16 | number) as u32).to_be_bytes());
        }
        Source::Bytes(bytes.into())
    }

    fn read(sources: &[Source], limit: usize) -> Result<Vec<u32>, InputError> {
        let (mut merged, mut all) =
            (MergedPackets::open(sources, &ReadOptions::default())?, vec![]);
        loop {
            let mut batch = Vec::new();
            merged.read(&mut batch, limit)?;
            if batch.is_empty() {
                return Ok(all);
            }
            let number = |to: String| to.parse::<std::net::Ipv4Addr>().unwrap().to_bits();
            all.extend(batch.iter().map(|packet| number(packet.destination.to_string())));
        }
    }

    proptest! {
        #![proptest_config(property(100))]

        #[test]
        fn the_earliest_next_packet_of_any_file_goes_first(
            files in prop::collection::vec(prop::collection::vec(0..9u32, 0..6), 1..30),
            limit in 1..9usize,
        ) {
            let (mut taken, mut expected) = (vec![0; files.len()], Vec::new());
            while let Some((_, file)) =
                (0..files.len()).filter_map(|file| Some((files[file].get(taken[file])?, file))).min()
            {
                expected.push((file << 16 | taken[file]) as u32);
                taken[file] += 1;
            }
            let sources: Vec<_> = files.iter().enumerate().map(|(n, times)| capture(n, times)).collect();
            prop_assert_eq!(read(&sources, limit).unwrap(), expected);
        }
    }

    #[test]
    fn any_number_of_files_may_follow_one_another_but_not_overlap() {
        let files = |end| {
            (0..300).rev().map(|n| capture(n, &[n as u32, n as u32 + end])).collect::<Vec<_>>()
        };
        assert_eq!(read(&files(0), 50).unwrap()[..3], [0, 1, 1 << 16]);
        assert!(read(&files(500), 50).unwrap_err().to_string().contains("128 other files"));
    }
}
