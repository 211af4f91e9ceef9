//! A window on the decompressed bytes of a source, which parsers read in place.
//!
//! A failed read ends the stream but is held back until the bytes before it have been used.

use std::io::{self, BufReader, ErrorKind, Read};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use bzip2::bufread::MultiBzDecoder;
use encoding_rs_io::DecodeReaderBytesBuilder;
use flate2::bufread::MultiGzDecoder;

use super::detect::{Kind, MAGIC_LENGTH, SAMPLE_LENGTH};
use super::error::Cause;
use super::log::Log;
use super::text::encoding::utf16;
use super::{InputError, MAX_RECORD, Position, ReadOptions, decompress};

/// Large enough to make system calls rare, and small enough to stay in the processor's cache.
const WINDOW: usize = 128 << 10;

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
    /// Starts reading, through a decompressor and from UTF-16 if the content calls for it.
    pub fn open(reader: Box<dyn Read + Send>, options: &ReadOptions) -> Self {
        let mut raw = Self::new(Counted { reader, total: Arc::clone(&options.bytes_read) });
        let plain = match Kind::of(raw.fill(MAGIC_LENGTH)) {
            Kind::Gzip => Self::new(MultiGzDecoder::new(raw.into_reader())),
            Kind::Bzip2 => Self::new(MultiBzDecoder::new(raw.into_reader())),
            Kind::Xz => Self::new(decompress::xz(raw.into_reader())),
            Kind::Zstd => match decompress::zstd(raw.into_reader()) {
                Ok(decoder) => Self::new(decoder),
                Err(error) => Self { ended: true, failure: Some(error), ..Self::new(io::empty()) },
            },
            _ => raw,
        };
        plain.into_utf8()
    }

    fn into_utf8(mut self) -> Self {
        if self.sniff() != Kind::Utf16 {
            return self;
        }
        let encoding = utf16(self.sample());
        Self::new(DecodeReaderBytesBuilder::new().encoding(encoding).build(self))
    }

    fn new(reader: impl Read + Send + 'static) -> Self {
        let (reader, buffer) = (Box::new(reader), vec![0; WINDOW]);
        Self { reader, buffer, start: 0, end: 0, offset: 0, ended: false, failure: None }
    }

    fn into_reader(self) -> BufReader<Self> {
        BufReader::with_capacity(WINDOW, self)
    }

    fn sample(&mut self) -> &[u8] {
        let head = self.fill(SAMPLE_LENGTH);
        &head[..head.len().min(SAMPLE_LENGTH)]
    }

    /// Reads past the magic number only if that leaves the kind open, since a pipe may be slow.
    fn sniff(&mut self) -> Kind {
        let head = self.fill(MAGIC_LENGTH);
        match Kind::of(&head[..head.len().min(MAGIC_LENGTH)]) {
            kind @ (Kind::Pcap | Kind::Pcapng | Kind::Mrt) => kind,
            _ => Kind::of(self.sample()),
        }
    }

    pub fn kind(&mut self, log: &Log) -> Result<Kind, InputError> {
        let kind = self.sniff();
        let is_unknown = matches!(kind, Kind::Empty | Kind::Binary);
        let Some(failure) = self.failure.take_if(|_| is_unknown) else { return Ok(kind) };
        Err(log.error(None, describe(failure).map_or_else(Cause::Read, Cause::NothingUsable)))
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

/// Hands what is left to a decoder, a failure that was held back included.
impl Read for Stream {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if !self.window().is_empty() {
            let count = self.window().read(buffer)?;
            self.consume(count);
            Ok(count)
        } else if self.ended {
            self.failure.take().map_or(Ok(0), Err)
        } else {
            self.reader.read(buffer)
        }
    }
}

pub const CUT: &str = "the file stops midway";

/// Describes a decompressor's complaint, and hands back a failure of the system or a limit.
fn describe(failure: io::Error) -> Result<String, io::Error> {
    match failure.kind() {
        _ if failure.raw_os_error().is_some() => Err(failure),
        ErrorKind::OutOfMemory => Err(failure),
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
