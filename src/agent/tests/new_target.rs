//! A target that the agent knows only by this file, its section and its line in the registry: a
//! chip behind a queue of commands.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, MutexGuard};

use super::*;
use crate::config::Config;
use crate::site::SwitchKind;
use crate::switch::{Action, Write};
use crate::table::Prefix;
use crate::target::{Event, Target};

/// A port, as [`Device::port`] gives it.
type Output = Option<Option<u32>>;

enum Command {
    Read,
    Set(Prefix, Option<Output>),
}

#[derive(Default)]
struct Chip {
    limit: usize,
    entries: BTreeMap<Prefix, Output>,
    commands: VecDeque<Command>,
    events: VecDeque<Event>,
    missed: Vec<IpAddr>,
    sent: Vec<(u32, Vec<u8>)>,
}

/// The test holds one as the switch, and the agent another as the target.
#[derive(Clone)]
pub struct Asic(Arc<Mutex<Chip>>);

impl Asic {
    fn chip(&self) -> MutexGuard<'_, Chip> {
        self.0.lock().unwrap()
    }
}

fn output(action: Action, table: &Table) -> Output {
    match action {
        Action::Forward(next_hop) => Some(port_of(table, next_hop)),
        Action::Drop => Some(None),
        Action::Punt | Action::Detour(_) => None,
    }
}

pub fn spec(config: &Config) -> Option<TargetSpec> {
    let slots = config.asic.as_ref()?.slots;
    Some(TargetSpec::new("asic".into(), config.member(None), move |_, _| Ok(Asic::new(slots))))
}

impl Target for Asic {
    fn profile(&self) -> Profile<'_> {
        Profile::new("asic", SwitchKind::OpenFlow)
    }

    fn does(&mut self, prefix: Prefix, action: Action, table: &Table) -> bool {
        self.chip().entries[&prefix] == output(action, table)
    }

    fn write(&mut self, writes: &[Write], table: &Table) {
        self.chip().commands.extend(writes.iter().map(|write| match *write {
            Write::Install(it) | Write::Rewrite(it) => {
                Command::Set(it.prefix, Some(output(it.action, table)))
            }
            Write::Evict(prefix) => Command::Set(prefix, None),
        }));
    }

    fn handle(&mut self, task: Task<'_>, _: Timestamp) {
        let Chip { commands, events, missed, sent, .. } = &mut *self.chip();
        match task {
            Task::ReadBack => commands.push_back(Command::Read),
            Task::Start(evictions) => {
                commands.extend(evictions.iter().map(|write| Command::Set(write.prefix(), None)))
            }
            Task::Stop => commands.clear(),
            Task::PollCounters => events.push_back(Event::Counters(Vec::new(), 0)),
            Task::Flush(view) => {
                let forward = |to| Some((port(view.table, to)?, fake_switch::frame(to)));
                sent.extend(missed.drain(..).filter_map(forward));
            }
            _ => {}
        }
    }

    fn next_event(&mut self) -> Option<Event> {
        self.chip().events.pop_front()
    }
}

impl Device for Asic {
    const FIXED: usize = 0;

    fn new(limit: usize) -> Self {
        Self(Arc::new(Mutex::new(Chip { limit, ..Chip::default() })))
    }

    fn connect(&mut self, agent: &mut Agent, link: ConnectionId, _: Timestamp) {
        let Chip { limit, entries, .. } = std::mem::take(&mut *self.chip());
        *self.chip() = Chip { limit, entries, ..Chip::default() };
        agent.add(Member::of(
            MemberId::Connected(link),
            Box::new(self.clone()),
            &agent.setup.config.cache,
        ));
    }

    fn deliver(&mut self, agent: &mut Agent, _: ConnectionId, now: Timestamp) {
        agent.poll(now);
    }

    fn fetch(&mut self, _: &mut Agent, _: ConnectionId, _: Timestamp) -> bool {
        !self.chip().commands.is_empty()
    }

    fn step(&mut self) -> bool {
        let Chip { limit, entries, commands, events, .. } = &mut *self.chip();
        match commands.pop_front() {
            None => return false,
            Some(Command::Read) => {
                events.push_back(Event::Found(entries.keys().copied().collect(), None))
            }
            Some(Command::Set(prefix, None)) => drop(entries.remove(&prefix)),
            Some(Command::Set(prefix, Some(output)))
                if entries.len() < *limit || entries.contains_key(&prefix) =>
            {
                entries.insert(prefix, output);
            }
            Some(Command::Set(..)) => {
                commands.clear();
                events.push_back(Event::Refused("an entry".into(), Some(*limit)));
            }
        }
        true
    }

    fn take_packet(&mut self, address: IpAddr) {
        if self.port(address).is_none() {
            self.chip().missed.push(address);
            self.chip().events.push_back(Event::Miss(address));
        }
    }

    fn departures(&mut self) -> Vec<(u32, Vec<u8>)> {
        std::mem::take(&mut self.chip().sent)
    }

    fn port(&self, address: IpAddr) -> Output {
        *self.chip().entries.iter().rfind(|(prefix, _)| prefix.contains(address))?.1
    }

    fn entries(&self) -> usize {
        self.chip().entries.len()
    }
}

#[test]
fn its_section_makes_it_the_target_of_the_daemon() {
    let setup = Setup::parse("[cache]\ncapacity = 9\n[sflow]\n[asic]\nslots = 4").unwrap();
    let now = Timestamp::default();
    let switches = Agent::offline(&setup, Rib::default(), now).status(now).switches;
    assert_eq!(Vec::from_iter(switches.iter().map(|switch| &switch.name)), ["asic"]);
}
