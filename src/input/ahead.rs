//! Reads on a thread of its own, a few batches ahead of their use.

use std::sync::mpsc::{Receiver, Sender, channel, sync_channel};
use std::thread::{self, JoinHandle};

use super::InputError;

const BATCHES_AHEAD: usize = 16;

pub trait Batch: Default + Send + 'static {
    fn is_empty(&self) -> bool;
    fn clear(&mut self);
}

impl<T: Send + 'static> Batch for Vec<T> {
    fn is_empty(&self) -> bool {
        self.is_empty()
    }

    fn clear(&mut self) {
        self.clear();
    }
}

/// Hands out the batches `B` of a reader `R`.
pub struct Ahead<R, B> {
    full: Receiver<Result<B, InputError>>,
    /// Batches go back to be filled again, which spares the allocator and the page tables.
    used: Sender<B>,
    current: B,
    taken: usize,
    thread: JoinHandle<R>,
}

impl<R: Send + 'static, B: Batch> Ahead<R, B> {
    /// `fill` adds items to an empty batch, and none at the end.
    pub fn start(mut reader: R, fill: fn(&mut R, &mut B) -> Result<(), InputError>) -> Self {
        let ((sender, full), (used, spare)) = (sync_channel(BATCHES_AHEAD), channel::<B>());
        // Not a scoped thread: after an error nothing may wait for a pipe that stays silent.
        let thread = thread::spawn(move || {
            loop {
                let mut batch = spare.try_recv().unwrap_or_default();
                batch.clear();
                let outcome = fill(&mut reader, &mut batch);
                let is_wanted = !batch.is_empty() && sender.send(Ok(batch)).is_ok();
                if let Err(error) = outcome {
                    let _ = sender.send(Err(error));
                    return reader;
                }
                if !is_wanted {
                    return reader;
                }
            }
        });
        Self { full, used, current: B::default(), taken: 0, thread }
    }

    /// The next batch, which is empty at the end.
    pub fn next_batch(&mut self) -> Result<&B, InputError> {
        let _ = self.used.send(std::mem::take(&mut self.current));
        self.taken = 0;
        self.current = self.full.recv().unwrap_or(Ok(B::default()))?;
        Ok(&self.current)
    }

    /// The reader, once all has been read.
    pub fn finish(self) -> R {
        drop(self.full);
        self.thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    }
}

impl<R: Send + 'static, T: Send + 'static> Ahead<R, Vec<T>> {
    #[inline]
    pub fn next_item(&mut self) -> Result<Option<&T>, InputError> {
        if self.taken >= self.current.len() {
            self.next_batch()?;
        }
        self.taken += 1;
        Ok(self.current.get(self.taken - 1))
    }
}
