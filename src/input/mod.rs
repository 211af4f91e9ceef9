//! Files to routes, updates and packets.
//!
//! Formats and compression are recognised by content, and everything is streamed. Whatever is
//! left out is reported: a reader's `finish` returns its [`Remarks`].

mod ahead;
mod decompress;
mod detect;
mod error;
mod load;
mod log;
mod merge;
mod packets;
mod routes;
mod source;
mod stream;
#[cfg(test)]
mod tests;
mod text;

pub use ahead::{Ahead, Batch};
pub use error::{InputError, Position};
pub use load::{RouteFiles, load_routes};
pub use log::Remarks;
pub use merge::{MergedPackets, MergedUpdates};
pub use packets::Packet;
use packets::PacketReader;
#[cfg(test)]
pub use packets::frame_tests::captures;
pub use routes::Update;
use routes::{Role, RouteReader};
pub use source::{Label, ReadOptions, Source, TrafficKind};
pub(crate) use text::encoding::decode_unicode;

/// The longest MRT record, packet or pcapng block.
const MAX_RECORD: usize = 16 << 20;
/// The longest line of text.
const MAX_LINE: usize = 1 << 20;
