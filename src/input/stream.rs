//! A window on the decompressed bytes of a source, which parsers read in place.
//!
//! A failed read ends the stream but is held back until the bytes before it have been used.

use std::io::{self, BufReader, ErrorKind, Read};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use bzip2::bufread::MultiBzDecoder;
use flate2::bufread::MultiGzDecoder;

use super::detect::{Kind, MAGIC_LENGTH, SAMPLE_LENGTH};
use super::error::Cause;
use super::log::Log;
use super::{InputError, MAX_RECORD, Position, ReadOptions};

/// Large enough to make system calls rare, and small enough to stay in the processor's cache.
const WINDOW: usize = 256 << 10;

pub struct Stream {
    reader: Box<dyn Read + Send>,
    buffer: Vec<u8>,
    start: usize,
    end: usize,
    offset: u64,
    ended: bool,
    failure: Option<io::Error>,
}

impl Stream {
    /// Starts reading, through a decompressor if the content calls for one.
    pub fn open(reader: Box<dyn Read + Send>, options: &ReadOptions) -> Self {
        let mut raw = Self::new(Counted { reader, total: Arc::clone(&options.bytes_read) });
        match Kind::of(raw.fill(MAGIC_LENGTH)) {
            Kind::Gzip => Self::new(MultiGzDecoder::new(raw.into_reader())),
            Kind::Bzip2 => Self::new(MultiBzDecoder::new(raw.into_reader())),
            _ => raw,
        }
    }

    fn new(reader: impl Read + Send + 'static) -> Self {
        let (reader, buffer) = (Box::new(reader), vec![0; WINDOW]);
        Self { reader, buffer, start: 0, end: 0, offset: 0, ended: false, failure: None }
    }

    fn into_reader(self) -> BufReader<impl Read> {
        BufReader::with_capacity(WINDOW, io::Cursor::new(self.window().to_vec()).chain(self.reader))
    }

    /// What the content is. Waits for more than the magic number only if that does not tell.
    pub fn kind(&mut self, log: &Log) -> Result<Kind, InputError> {
        if let kind @ (Kind::Pcap | Kind::Pcapng | Kind::Mrt) = Kind::of(self.fill(MAGIC_LENGTH)) {
            return Ok(kind);
        }
        let head = self.fill(SAMPLE_LENGTH);
        let kind = Kind::of(&head[..head.len().min(SAMPLE_LENGTH)]);
        match self.failure.take_if(|_| matches!(kind, Kind::Empty | Kind::Binary)) {
            Some(failure) => {
                Err(log
                    .error(None, describe(failure).map_or_else(Cause::Read, Cause::NothingUsable)))
            }
            None => Ok(kind),
        }
    }

    /// The bytes that have been read and not yet consumed.
    #[inline]
    pub fn window(&self) -> &[u8] {
        &self.buffer[self.start..self.end]
    }

    /// The window, with at least `wanted` bytes unless the stream ends first.
    #[inline]
    pub fn fill(&mut self, wanted: usize) -> &[u8] {
        if self.end - self.start < wanted && !self.ended {
            self.read_more(wanted);
        }
        self.window()
    }

    fn read_more(&mut self, wanted: usize) {
        if self.start > 0 {
            self.buffer.copy_within(self.start..self.end, 0);
            (self.start, self.end) = (0, self.end - self.start);
        }
        if self.buffer.len() < wanted {
            self.buffer.resize(wanted.next_power_of_two(), 0);
        }
        while self.end < wanted && !self.ended {
            match self.reader.read(&mut self.buffer[self.end..]) {
                Ok(0) => self.ended = true,
                Ok(count) => self.end += count,
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => (self.ended, self.failure) = (true, Some(error)),
            }
        }
    }

    /// Brings a record of `length` bytes into the window. If the stream ends first, closes it
    /// and returns false.
    #[inline]
    pub fn require(
        &mut self,
        length: usize,
        position: Position,
        log: &mut Log,
    ) -> Result<bool, InputError> {
        if length > MAX_RECORD {
            let cause = Cause::TooLong { what: "its length", limit: MAX_RECORD };
            return Err(log.error(position, cause));
        }
        if self.fill(length).len() >= length {
            return Ok(true);
        }
        self.close(position, log).map(|()| false)
    }

    #[inline]
    pub fn consume(&mut self, count: usize) {
        self.start += count;
        self.offset += count as u64;
    }

    /// The bytes consumed so far.
    pub fn offset(&self) -> u64 {
        self.offset
    }

    /// Whether a failed read ended the stream.
    pub fn has_failed(&self) -> bool {
        self.failure.is_some()
    }

    /// Ends the stream, and reports a failed read or the part of a record that is left over.
    #[cold]
    pub fn close(&mut self, position: Position, log: &mut Log) -> Result<(), InputError> {
        let (failure, left_over) = (self.failure.take(), !self.window().is_empty());
        self.abandon();
        match failure.map(describe) {
            Some(Ok(damage)) => log.stop(position, damage),
            Some(Err(failure)) => Err(log.error(position, Cause::Read(failure))),
            None if left_over => log.stop(position, CUT),
            None => Ok(()),
        }
    }

    /// Gives up on the rest.
    pub fn abandon(&mut self) {
        (self.start, self.ended, self.failure) = (self.end, true, None);
    }
}

const CUT: &str = "the file stops midway";

/// Describes a decompressor's complaint, and hands back a failure of the system.
fn describe(failure: io::Error) -> Result<String, io::Error> {
    match failure.kind() {
        _ if failure.raw_os_error().is_some() => Err(failure),
        ErrorKind::UnexpectedEof => Ok(CUT.into()),
        _ => Ok(format!("the compressed data is damaged here or earlier ({failure})")),
    }
}

struct Counted {
    reader: Box<dyn Read + Send>,
    total: Arc<AtomicU64>,
}

impl Read for Counted {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.reader.read(buffer)?;
        self.total.fetch_add(count as u64, Ordering::Relaxed);
        Ok(count)
    }
}
