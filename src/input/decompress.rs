//! The decoders whose memory the file itself dictates, with a bound on it.

use std::io::{self, BufRead, ErrorKind, Read};

use lzma_rust2::XzReader;

/// 128 MiB: twice what `xz -9` needs, and enough for `zstd --ultra -22` and `zstd --long`.
const WINDOW_LOG: u32 = 27;
/// What the xz decoder may need beside its dictionary.
const XZ_OVERHEAD_KIB: u32 = 1024;

pub fn xz(input: impl BufRead) -> impl Read {
    Bounded(XzReader::new_mem_limit(input, true, (1 << (WINDOW_LOG - 10)) + XZ_OVERHEAD_KIB))
}

pub fn zstd(input: impl BufRead) -> io::Result<impl Read> {
    let mut decoder = zstd::Decoder::with_buffer(input)?;
    decoder.window_log_max(WINDOW_LOG)?;
    Ok(Bounded(decoder))
}

/// Names the limit when a decoder meets it.
struct Bounded<R>(R);

impl<R: Read> Read for Bounded<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer).map_err(|error| {
            // zstd tells its errors apart only by their text.
            if error.kind() != ErrorKind::OutOfMemory && !error.to_string().contains("much memory")
            {
                return error;
            }
            let text = format!(
                "its compression window exceeds the limit of {} MiB; unpack it first, with \
                 `xz -d` or `zstd -d --long=31`",
                1 << (WINDOW_LOG - 20)
            );
            io::Error::new(ErrorKind::OutOfMemory, text)
        })
    }
}
