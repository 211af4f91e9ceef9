//! Where a replay's packets come from.

use crate::input::{Ahead, InputError, MergedPackets, Packet};

/// Large enough that each cache's state is worth bringing into the processor's cache for it.
const BATCH_PACKETS: usize = 8192;

pub trait Traffic: Send {
    /// The next packets, or none at the end.
    fn next_batch(&mut self) -> Result<&[Packet], InputError>;
}

pub type Captured = Ahead<MergedPackets, Packet>;

pub fn captured(files: MergedPackets) -> Captured {
    Ahead::start(files, |files, batch| files.read(batch, BATCH_PACKETS))
}

impl Traffic for Captured {
    fn next_batch(&mut self) -> Result<&[Packet], InputError> {
        Self::next_batch(self)
    }
}

pub struct Generated<I> {
    packets: I,
    batch: Vec<Packet>,
}

impl<I> Generated<I> {
    pub fn new(packets: I) -> Self {
        Self { packets, batch: Vec::new() }
    }
}

impl<I: Iterator<Item = Packet> + Send> Traffic for Generated<I> {
    fn next_batch(&mut self) -> Result<&[Packet], InputError> {
        self.batch.clear();
        self.batch.extend(self.packets.by_ref().take(BATCH_PACKETS));
        Ok(&self.batch)
    }
}
