//! The agent behind a lock, with its clock and a way to wake each link's task.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Instant;

use tokio::sync::Notify;

use crate::agent::Agent;
use crate::agent::bgp::Routes;
use crate::agent::config::Config;
use crate::agent::link::LinkId;
use crate::agent::sampled::{Sampled, Sink};
use crate::table::{Rib, Table, Timestamp};

struct Inner {
    agent: Agent,
    links: BTreeMap<LinkId, Arc<Notify>>,
    last_link: u64,
}

#[derive(Clone)]
pub struct Shared {
    inner: Arc<Mutex<Inner>>,
    started: Instant,
    /// Is woken when the kernel has changes to take.
    pub kernel: Arc<Notify>,
}

/// The clock is monotonic. It starts well after zero, which stands for "long ago".
fn start_of_time() -> Timestamp {
    Timestamp::new(1_000_000, 0)
}

impl Shared {
    pub fn new(config: &Config, rib: Rib) -> Self {
        let agent = Agent::new(config, rib, start_of_time());
        let inner = Inner { agent, links: BTreeMap::new(), last_link: 0 };
        Self { inner: Arc::new(Mutex::new(inner)), started: Instant::now(), kernel: Arc::default() }
    }

    fn lock(&self) -> MutexGuard<'_, Inner> {
        // After a panic the state cannot be trusted. A restart reads the switches back.
        self.inner.lock().unwrap_or_else(|_| std::process::exit(1))
    }

    /// Uses the agent without waking anyone.
    pub fn quietly<T>(&self, act: impl FnOnce(&mut Agent, Timestamp) -> T) -> T {
        act(&mut self.lock().agent, start_of_time() + self.started.elapsed())
    }

    /// Uses the agent, and wakes the links that then have something to send.
    pub fn with<T>(&self, act: impl FnOnce(&mut Agent, Timestamp) -> T) -> T {
        let Inner { agent, links, .. } = &mut *self.lock();
        let result = act(agent, start_of_time() + self.started.elapsed());
        for (_, wake) in links.iter().filter(|(link, _)| agent.has_output(**link)) {
            wake.notify_one();
        }
        if agent.routing.sampled(Sink::Kernel).is_some_and(Sampled::has_changes) {
            self.kernel.notify_one();
        }
        result
    }

    /// Uses the target of `sink`, which must be configured.
    pub fn sampled<T>(
        &self,
        sink: Sink,
        act: impl FnOnce(&mut Sampled, &Table, Timestamp) -> T,
    ) -> T {
        self.with(|agent, now| {
            let (target, table) = agent.routing.sampled_mut(sink).expect("the sink is configured");
            act(target, table, now)
        })
    }

    pub fn add_link(&self) -> (LinkId, Arc<Notify>) {
        let mut inner = self.lock();
        inner.last_link += 1;
        let link = LinkId(inner.last_link);
        (link, inner.links.entry(link).or_default().clone())
    }

    pub fn remove_link(&self, link: LinkId) {
        self.lock().links.remove(&link);
    }

    pub fn has_links(&self) -> bool {
        !self.lock().links.is_empty()
    }
}
