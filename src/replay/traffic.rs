//! Where a replay's packets come from.

use super::batch::PacketBatch;
use crate::input::{Ahead, Batch, InputError, MergedPackets, Packet};

/// Large enough that each cache's state is worth bringing into the processor's cache for it.
const BATCH_PACKETS: usize = 16_384;
/// Small enough to stay in the processor's first cache on the way into the columns.
const ROW_PACKETS: usize = 192;

pub trait Traffic: Send {
    /// The next packets, or none at the end.
    fn next_batch(&mut self) -> Result<&PacketBatch, InputError>;
}

pub type Captured = Ahead<MergedPackets, PacketBatch>;

pub fn captured(files: MergedPackets) -> Captured {
    Ahead::start(files, |files, batch: &mut PacketBatch| {
        let mut rows = Vec::with_capacity(ROW_PACKETS);
        while batch.len() < BATCH_PACKETS {
            rows.clear();
            files.read(&mut rows, ROW_PACKETS)?;
            if rows.is_empty() {
                break;
            }
            batch.extend(&rows);
            if files.is_labelled() {
                batch.keep_labels(&rows);
            }
        }
        Ok(())
    })
}

impl Traffic for Captured {
    fn next_batch(&mut self) -> Result<&PacketBatch, InputError> {
        Self::next_batch(self)
    }
}

pub struct Generated<I> {
    packets: I,
    batch: PacketBatch,
}

impl<I> Generated<I> {
    pub fn new(packets: I) -> Self {
        Self { packets, batch: PacketBatch::default() }
    }
}

impl<I: Iterator<Item = Packet> + Send> Traffic for Generated<I> {
    fn next_batch(&mut self) -> Result<&PacketBatch, InputError> {
        self.batch.clear();
        let rows: Vec<_> = self.packets.by_ref().take(BATCH_PACKETS).collect();
        self.batch.extend(&rows);
        self.batch.keep_labels(&rows);
        Ok(&self.batch)
    }
}
