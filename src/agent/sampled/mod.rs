//! A switch without OpenFlow. Flow samples stand in for its misses and its counters, and its
//! entries go out as routes, or nowhere if the agent only watches.
//!
//! Whatever carries the routes asks for the changes when it is ready for them.

mod report;

use std::fmt;
use std::net::IpAddr;
use std::time::Duration;

use tracing::{error, info, warn};

use super::config::{self, Config};
use super::status::{Counters, SwitchExplanation, SwitchStatus};
use super::target::Target;
use super::throttle::Throttle;
use crate::export::{Abilities, Change, Outlet, Refused, Route};
use crate::policy::{Cache, Miss, MissCounts, Outcome, Settings};
use crate::switch::{Switch, Write};
use crate::table::{Family, Prefix, RouteChange, Table, Timestamp};

const POLL_INTERVAL: Duration = Duration::from_secs(1);
/// How long the agent does without a route or a gateway that was refused.
const RETRY_AFTER: Duration = Duration::from_secs(30);

/// Where the entries go.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sink {
    /// Nowhere, at this capacity.
    Watch(usize),
    File,
    Kernel,
    Bgp(IpAddr),
}

impl fmt::Display for Sink {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Watch(capacity) => write!(f, "watch-{capacity}"),
            Self::File => f.write_str("file"),
            Self::Kernel => f.write_str("kernel"),
            Self::Bgp(neighbor) => write!(f, "bgp-{neighbor}"),
        }
    }
}

pub struct Sampled {
    pub sink: Sink,
    config: config::Cache,
    settings: Settings,
    is_table_complete: bool,
    /// The routes to adopt, once they are known and until the cache starts.
    inherited: Option<Vec<(Prefix, Option<IpAddr>)>>,
    cache: Option<Cache>,
    /// `None` for a sink that takes no routes now, or ever.
    outlet: Option<Outlet>,
    /// Whether the sink has asked for changes since it got its outlet.
    has_asked: bool,
    next_poll: Timestamp,
    last_refusal: Option<(Timestamp, String)>,
    failure: Option<String>,
    counters: Counters,
    missed: MissCounts,
    log: Throttle,
}

impl Sampled {
    /// One for each sink in `config`.
    pub fn all(config: &Config) -> Vec<Self> {
        let exporting = config.exporters().map(|(sink, abilities)| {
            let mut target = Self::new(sink, &config.cache, config.cache.settings());
            if !matches!(sink, Sink::Bgp(_)) {
                target.connect(abilities);
            }
            target
        });
        let watching = config.watched_capacities().into_iter().map(|slots| {
            let mut settings = config.cache.settings();
            settings.capacity.slots = slots;
            Self::new(Sink::Watch(slots), &config.cache, settings)
        });
        exporting.chain(watching).collect()
    }

    fn new(sink: Sink, config: &config::Cache, settings: Settings) -> Self {
        Self {
            sink,
            config: config.clone(),
            settings,
            is_table_complete: false,
            inherited: (sink != Sink::Kernel).then(Vec::new),
            cache: None,
            outlet: None,
            has_asked: false,
            next_poll: Timestamp::default(),
            last_refusal: None,
            failure: None,
            counters: Counters::default(),
            missed: MissCounts::default(),
            log: Throttle::default(),
        }
    }

    /// The sink holds no routes, and takes them from now on.
    pub fn connect(&mut self, abilities: Abilities) {
        let miss_next_hops = &self.config.miss_next_hops;
        self.outlet = Some(Outlet::new(abilities, miss_next_hops, self.settings.capacity));
        self.has_asked = false;
        self.cache.iter_mut().for_each(Cache::emptied);
    }

    /// The sink has lost its routes, and takes none until it connects again.
    pub fn disconnect(&mut self) {
        self.outlet = None;
    }

    /// The sink has been read back. The first time, the policy adopts the routes that are right.
    pub fn found(&mut self, routes: Vec<(Prefix, Option<IpAddr>)>, table: &Table) {
        self.outlet.iter_mut().for_each(|outlet| outlet.found(&routes, table));
        if self.cache.is_none() {
            self.inherited = Some(routes);
            self.start_if_ready(table);
        }
    }

    /// The sink has turned a change down. It must be read back before it asks for more.
    pub fn refused(&mut self, what: Refused, reason: String, now: Timestamp) {
        self.counters.refusals += 1;
        if let Some(suppressed) = self.log.admit(now) {
            warn!(switch = %self.sink, reason, suppressed, "a route is refused");
        }
        self.outlet.iter_mut().for_each(|outlet| outlet.refuse(what.clone()));
        let since = self.last_refusal.take().map_or(now, |(since, _)| since);
        self.last_refusal = Some((since, reason));
    }

    /// Has the routes that were refused tried again.
    pub fn retry_refused(&mut self) {
        self.last_refusal = None;
        self.outlet.iter_mut().for_each(Outlet::retry_refused);
    }

    /// What keeps the sink from taking routes, or `None` once it works again.
    pub fn set_failure(&mut self, failure: Option<String>) {
        match &failure {
            _ if failure == self.failure => {}
            Some(reason) => error!(switch = %self.sink, "{reason}"),
            None => info!(switch = %self.sink, "it takes routes again"),
        }
        self.failure = failure;
    }

    /// Whether [`Self::take_changes`] has something to say.
    pub fn has_changes(&self) -> bool {
        self.cache.is_some() && self.outlet.as_ref().is_some_and(Outlet::has_changes)
    }

    /// The changes to make, in this order. They count as made.
    pub fn take_changes(&mut self, table: &Table) -> Vec<Change> {
        let (Some(cache), Some(outlet)) = (&self.cache, &mut self.outlet) else {
            return Vec::new();
        };
        self.has_asked = true;
        let changes = outlet.take_changes(cache.switch(), table).unwrap_or_else(|refusal| {
            error!(switch = %self.sink, %refusal, "the routes do not fit");
            Vec::new()
        });
        for change in &changes {
            *match change {
                Change::Add(_) => &mut self.counters.installs,
                Change::Replace(_) => &mut self.counters.rewrites,
                Change::Remove(_) => &mut self.counters.evictions,
            } += 1;
        }
        changes
    }

    /// All that the sink holds, the most specific first, once it has been given its first routes.
    pub fn routes(&self, table: &Table) -> Option<Vec<Route>> {
        Some(self.outlet.as_ref().filter(|_| self.has_asked)?.routes(table))
    }

    #[inline]
    pub fn sample(&mut self, table: &Table, packets: &Miss) {
        let family = Family::of(packets.address);
        let is_carried = self.outlet.as_ref().is_none_or(|out| out.abilities().carries(family));
        let is_behind = self.cache.as_ref().is_none_or(Cache::is_behind);
        let exported = self.outlet.as_mut().map(|outlet| outlet.hits(packets.address));
        let mut is_cached = false;
        // An entry that drops is never exported, so the policy must not spend a slot on one.
        if packets.route.is_some() && is_carried {
            self.decide(table, |cache| {
                cache.packets(table, packets).map(|(hit, writes)| (is_cached = hit, writes).1)
            });
        }
        let add = |counter: &mut u64| *counter = counter.saturating_add(packets.weight);
        if exported.unwrap_or(is_cached && matches!(self.sink, Sink::Watch(_))) {
            return add(&mut self.counters.hits);
        }
        add(&mut self.counters.misses);
        self.missed.count(packets.route.map(|route| table.prefix(route)), packets.weight);
        if packets.route.is_none() {
            add(&mut self.counters.unrouted);
        } else if is_behind || !is_carried {
            add(&mut self.counters.unweighed);
        }
    }

    fn start_if_ready(&mut self, table: &Table) {
        let Some(found) = self.inherited.take_if(|_| self.is_table_complete) else { return };
        let does = |gateway: &Option<IpAddr>, action| {
            self.outlet.as_ref().zip(*gateway).is_some_and(|(out, to)| out.does(to, action, table))
        };
        let switch = Switch::adopt(self.settings.capacity, table, &found, does);
        let controls = self.config.controls();
        self.cache = Some(Cache::on(switch, &self.config.policy, &self.settings, &controls));
        self.decide(table, |cache| cache.adopt(table));
        if let Some((cache, outlet)) = self.cache.as_ref().zip(self.outlet.as_mut()) {
            // Next hops that came after the reading have ids only now.
            outlet.found(&found, table);
            let adopted = found.iter().filter(|(prefix, _)| cache.switch().get(*prefix).is_some());
            self.counters.adopted = adopted.count() as u64;
        }
        info!(switch = %self.sink, found = found.len(), adopted = self.counters.adopted, "switch ready");
    }

    #[inline]
    fn decide(&mut self, table: &Table, event: impl FnOnce(&mut Cache) -> Outcome<'_>) {
        let Some(cache) = &mut self.cache else { return };
        let flushes = cache.flushes();
        match (event(cache), &mut self.outlet) {
            (Ok(writes), Some(outlet)) => outlet.touch(writes),
            (Ok(writes), None) if matches!(self.sink, Sink::Watch(_)) => {
                writes.iter().for_each(|write: &Write| self.counters.count(write));
            }
            (Ok(_), None) => {}
            (Err(refusal), _) => {
                error!(switch = %self.sink, %refusal, "the policy made an impossible write");
                let (switch, config) = (Switch::new(self.settings.capacity), &self.config);
                *cache = Cache::on(switch, &config.policy, &self.settings, &config.controls());
                // On an empty switch this only installs the pins.
                let _ = cache.adopt(table);
                return self.retry_refused();
            }
        }
        self.counters.flushes += cache.flushes() - flushes;
    }
}

impl Target for Sampled {
    fn trust_table(&mut self, table: &Table, now: Timestamp) {
        (self.is_table_complete, self.next_poll) = (true, now + POLL_INTERVAL);
        self.start_if_ready(table);
    }

    fn route_changed(&mut self, table: &Table, change: &RouteChange) {
        self.decide(table, |cache| cache.route_changed(table, change));
    }

    fn tick(&mut self, table: &Table, now: Timestamp) {
        self.missed.fade(now);
        if self.last_refusal.as_ref().is_some_and(|(since, _)| now.since(*since) >= RETRY_AFTER) {
            self.retry_refused();
        }
        if self.is_table_complete && now >= self.next_poll {
            let seconds = 1 + now.since(self.next_poll).as_secs();
            self.next_poll = self.next_poll + Duration::from_secs(seconds);
            self.decide(table, |cache| {
                let counts = cache.take_counts();
                cache.poll(table, counts, seconds)
            });
        }
    }

    fn status(&self, table: &Table) -> Vec<SwitchStatus> {
        vec![self.switch_status(table)]
    }

    fn problems(&self) -> Vec<String> {
        self.switch_problems()
    }

    fn explain(&self, table: &Table, address: IpAddr) -> Vec<SwitchExplanation> {
        vec![self.explanation(table, address)]
    }
}
