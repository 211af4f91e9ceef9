//! A thread for the blocking calls of a feed or a target, which must not hold up the daemon.

use std::sync::mpsc::{Receiver, Sender, channel};
use std::task::Waker;

/// Runs one job at a time.
pub struct Worker<T> {
    jobs: Sender<Box<dyn FnOnce() -> T + Send>>,
    results: Receiver<T>,
    is_busy: bool,
}

impl<T: Send + 'static> Worker<T> {
    /// `waker` is woken when a result is ready.
    pub fn new(waker: &Waker) -> Self {
        let (jobs, queue) = channel::<Box<dyn FnOnce() -> T + Send>>();
        let ((done, results), waker) = (channel(), waker.clone());
        std::thread::spawn(move || {
            queue.iter().try_for_each(|job| done.send(job()).ok().map(|()| waker.wake_by_ref()))
        });
        Self { jobs, results, is_busy: false }
    }

    /// Whether the result of the last job is still to be taken.
    pub fn is_busy(&self) -> bool {
        self.is_busy
    }

    pub fn start(&mut self, job: impl FnOnce() -> T + Send + 'static) {
        self.is_busy = self.jobs.send(Box::new(job)).is_ok();
    }

    pub fn take(&mut self) -> Option<T> {
        self.results.try_recv().ok().inspect(|_| self.is_busy = false)
    }

    pub fn wait(&mut self) -> Option<T> {
        std::mem::take(&mut self.is_busy).then(|| self.results.recv().ok()).flatten()
    }
}
