//! Takes another configuration while the agent runs: all of it, or nothing.

use std::sync::Arc;

use tracing::{error, info, warn};

use super::connections::Owner;
use super::health::ExpectedSwitches;
use super::member::{Member, MemberId};
use super::{Agent, Setup};
use crate::cache::check_pins;
use crate::config::{Change, Config};
use crate::feed::FeedSpec;
use crate::log;
use crate::table::Timestamp;
use crate::target::openflow::Layout;
use crate::target::{Opening, TargetSpec, Task};

/// The key of the feed and of the member that each spec of the setup has become.
pub struct Roster {
    feeds: Vec<usize>,
    targets: Vec<usize>,
    /// No key is used twice, since connections may outlive their owner.
    next_key: usize,
}

impl Roster {
    pub fn of(Setup { feeds, targets, .. }: &Setup) -> Self {
        let [feeds, targets] = [feeds.len(), targets.len()].map(|count| Vec::from_iter(0..count));
        Self { next_key: feeds.len() + targets.len(), feeds, targets }
    }

    fn after(&self, old: &Setup, new: &Setup) -> Self {
        let mut next_key = self.next_key;
        let mut key = |keys: &[usize], former: Option<usize>| {
            next_key += 1;
            former.map_or(next_key - 1, |index| keys[index])
        };
        let feed =
            |spec: &FeedSpec| key(&self.feeds, old.feeds.iter().position(|it| it.is_same(spec)));
        let feeds = new.feeds.iter().map(feed).collect();
        let target = |spec: &TargetSpec| {
            key(&self.targets, old.targets.iter().position(|it| it.is_same(spec)))
        };
        let targets = new.targets.iter().map(target).collect();
        Self { feeds, targets, next_key }
    }
}

fn is_of_caches(change: &Change) -> bool {
    change.is_in("cache") || change.is_in("switch")
}

impl Agent {
    /// The answer to SIGHUP. `read` is the file as it is now, if it can be read again. `prepare` gets the
    /// old configuration and the new one, and is the last that may refuse.
    pub(super) fn reload(
        &mut self,
        read: Option<Result<Setup, String>>,
        prepare: impl FnOnce(&Config, &Config) -> Result<(), String>,
        now: Timestamp,
    ) {
        let outcome = read.map(|new| self.take(new?, prepare, now));
        self.reload_failure = outcome.and_then(Result::err).map(|cause| {
            let failure =
                format!("the configuration is not reloaded, and the old one stays: {cause}");
            error!("{failure}");
            failure
        });
        self.files.reload(&self.setup.files);
        self.poll(now);
        self.expected = ExpectedSwitches::new(&self.setup.config, &self.routing);
    }

    fn take(
        &mut self,
        new: Setup,
        prepare: impl FnOnce(&Config, &Config) -> Result<(), String>,
        now: Timestamp,
    ) -> Result<(), String> {
        let (old, new) = (self.setup.clone(), Arc::new(new));
        let changes = old.config.changes_to(&new.config);
        let mut warnings = self.check(&new, &changes)?;
        let roster = self.roster.after(&old, &new);
        let with = Opening { threads: &self.threads.clone(), bound: &new.bound_addresses(), now };
        let specs = roster.targets.iter().zip(&new.targets);
        let mut added = Vec::new();
        for (&key, spec) in specs.filter(|(key, _)| !self.roster.targets.contains(key)) {
            let target = (spec.open)(&spec.member, &with).map_err(|error| error.to_string())?;
            added.push(Member::of(MemberId::Configured(key), target, &spec.member.cache));
        }
        prepare(&old.config, &new.config)?;

        // Either level may be the one that lets these lines through.
        log::set_level(old.config.log.level.max(new.config.log.level));
        changes.iter().for_each(|change| info!("{change}"));
        let known = old.warnings();
        warnings.extend(new.warnings().into_iter().filter(|warning| !known.contains(warning)));
        warnings.iter().for_each(|warning| warn!("{warning}"));
        self.remove_all_but(&roster, now);
        (self.setup, self.roster) = (new, roster);
        self.routing.configure(&old.config, &self.setup.config);
        self.configure_feeds(now);
        self.configure_members(&with, changes.iter().any(is_of_caches));
        added.into_iter().for_each(|member| self.add(member));
        if old.config.cache.policy().name != self.setup.config.cache.policy().name {
            self.departed.clear();
        }
        info!(changes = changes.len(), "configuration reloaded");
        log::set_level(self.setup.config.log.level);
        Ok(())
    }

    /// Returns warnings.
    fn check(&self, new: &Setup, changes: &[Change]) -> Result<Vec<String>, String> {
        let stuck = changes.iter().filter(|change| change.needs_restart);
        let stuck = Vec::from_iter(stuck.map(Change::name)).join(", ");
        if !stuck.is_empty() {
            return Err(format!(
                "a change of {stuck} needs a restart; undo it, or restart the daemon"
            ));
        }
        let (old, new) = (&self.setup.config.cache, &new.config.cache);
        let is_tighter =
            new.pins.iter().any(|pin| !old.pins.contains(pin)) || new.capacity() < old.capacity();
        if !is_tighter || new.capacity().is_none() {
            return Ok(Vec::new());
        }
        let table = self.routing.table();
        let pins = table.pinned().map(|route| table.prefix(route)).chain(new.pins.iter().copied());
        let warnings = check_pins(&Vec::from_iter(pins), table, new.settings().capacity);
        warnings.map_err(|error| error.to_string())
    }

    fn remove_all_but(&mut self, next: &Roster, now: Timestamp) {
        let gone = |old: &[usize], new: &[usize]| {
            Vec::from_iter(old.iter().copied().filter(|key| !new.contains(key)))
        };
        for key in gone(&self.roster.targets, &next.targets) {
            let Ok(place) = self.routing.place(MemberId::Configured(key)) else { continue };
            self.routing.site.members[place].ask(self.routing.rib.table(), Task::ShutDown, now);
            self.hang_up(Owner::Member(MemberId::Configured(key)), now);
            self.routing.site.remove(place);
            self.routing.has_turned = true;
        }
        for key in gone(&self.roster.feeds, &next.feeds) {
            self.hang_up(Owner::Feed(key), now);
            self.feeds.remove(&key).into_iter().for_each(|mut feed| feed.remove(&mut self.routing));
        }
    }

    fn configure_feeds(&mut self, now: Timestamp) {
        let Setup { config, feeds, .. } = &*self.setup;
        for (&key, spec) in self.roster.feeds.iter().zip(feeds) {
            let open = || (spec.open)(&mut self.routing.rib, &self.threads, now);
            self.feeds.entry(key).or_insert_with(open).configure(config, now);
        }
        for (intake, (_, _, section)) in self.intakes.iter_mut().zip(config.sample_sockets()) {
            intake.configure(section, config.cache.alpha().fixed());
        }
        self.routing.list_hold.configure(&self.setup);
    }

    fn configure_members(&mut self, with: &Opening<'_>, have_caches_changed: bool) {
        let (Setup { config, targets, .. }, table) = (&*self.setup, self.routing.rib.table());
        self.openflow = Arc::new(Layout::new(config));
        for member in &mut self.routing.site.members {
            let mut specs = self.roster.targets.iter().zip(targets);
            let spec = specs.find(|&(&key, _)| member.device.id == MemberId::Configured(key));
            let seat = member.device.target.profile().seat;
            let own = spec.map_or_else(|| config.member(seat), |(_, spec)| spec.member.clone());
            member.configure_target(table, (config, &own), with);
            if have_caches_changed {
                member.configure_cache(own.cache);
            }
        }
    }
}
