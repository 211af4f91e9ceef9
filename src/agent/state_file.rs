//! Keeps what each cache holds in a file, so that the next start is warm.
//!
//! The file has prefixes and no next hops. Each entry is made anew from the table, and only if it is
//! right, so no content of the file can misroute.

use std::collections::BTreeMap;
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use tracing::warn;

use super::member::Member;
use super::routing::Routing;
use crate::cache::Hint;
use crate::policy::Learnt;
use crate::slice::Slice;
use crate::switch::Action;
use crate::table::{Prefix, Timestamp};
use crate::whole_file::{self, Staged};
use crate::worker::{Threads, Worker};

const VERSION: u32 = 1;
const INTERVAL: Duration = Duration::from_secs(10);
const MAX_BYTES: u64 = 256 << 20;
/// Beyond this many, the switches that are away are forgotten.
const MOST_SWITCHES: usize = 1024;
/// Traffic has moved on by then.
const STALE: Duration = Duration::from_secs(24 * 3600);

#[derive(Default, Serialize, Deserialize)]
struct Saved {
    alpha: u64,
    #[serde(flatten)]
    learnt: Learnt,
    entries: Vec<ipnet::IpNet>,
    punts: Vec<ipnet::IpNet>,
}

#[derive(Clone, Serialize, Deserialize)]
struct State {
    version: u32,
    switches: BTreeMap<String, Arc<Saved>>,
}

#[derive(Deserialize)]
struct Version {
    version: u32,
}

pub struct StateFile {
    path: PathBuf,
    state: State,
    writer: Worker<()>,
    next_save: Timestamp,
    /// How many members the save that is under way has taken in.
    listed: usize,
    is_failing: bool,
}

impl StateFile {
    pub fn open(path: &Path, threads: &Threads, now: Timestamp) -> Self {
        let state = read(path).unwrap_or_else(|error| {
            warn!(file = %path.display(), %error, "the state file is of no use, so the start is cold");
            State { version: VERSION, switches: BTreeMap::new() }
        });
        Self {
            path: path.into(),
            state,
            writer: Worker::new(threads, "saves the state"),
            next_save: now + INTERVAL,
            listed: 0,
            is_failing: false,
        }
    }

    pub fn advise(&self, member: &mut Member) {
        if let Some(Saved { alpha, learnt, entries, punts }) =
            self.state.switches.get(&member.device.name).map(Arc::as_ref)
        {
            let all = entries
                .iter()
                .map(|&it| (it.into(), false))
                .chain(punts.iter().map(|&it| (it.into(), true)));
            let is_paced = !member.device.target.profile().keeps_unread_entries;
            member.driver.hint = Some(Hint {
                alpha: *alpha,
                learnt: learnt.clone(),
                entries: all.collect::<BTreeMap<Prefix, _>>(),
                is_paced,
            });
        }
    }

    pub fn tick(&mut self, routing: &Routing, now: Timestamp) {
        self.writer.take().into_iter().for_each(|outcome| self.written(outcome));
        if now >= self.next_save
            && !self.writer.is_busy()
            && self.save(routing, routing.slicer.start())
        {
            self.next_save = now + INTERVAL;
        }
    }

    pub fn close(&mut self, routing: &Routing) {
        self.writer.wait();
        self.listed = 0;
        self.save(routing, Slice::ENDLESS);
        self.writer.wait().into_iter().for_each(|outcome| self.written(outcome));
    }

    /// Returns whether it has got through all members.
    fn save(&mut self, routing: &Routing, slice: Slice) -> bool {
        let first = std::mem::take(&mut self.listed);
        if first == 0 && self.state.switches.len() > MOST_SWITCHES {
            self.state.switches.clear();
        }
        for (place, member) in routing.present().enumerate().skip(first) {
            if place > first && slice.is_over() {
                self.listed = place;
                return false;
            }
            // A cache that is drained or has lost its feed is empty, and what it had is the better hint.
            let cache = member.driver.cache().filter(|it| !it.wanted().is_empty());
            let is_at_work = !routing.rib.is_loading() && !member.driver.is_draining();
            if let Some(cache) = cache.filter(|_| is_at_work) {
                let mut saved = Saved {
                    alpha: cache.alpha(),
                    learnt: cache.policy().save(),
                    ..Saved::default()
                };
                for entry in cache.wanted().iter() {
                    let list = if entry.action == Action::Punt {
                        &mut saved.punts
                    } else {
                        &mut saved.entries
                    };
                    list.push(entry.prefix.into());
                }
                self.state.switches.insert(member.device.name.clone(), Arc::new(saved));
            }
        }
        let (path, state) = (self.path.clone(), self.state.clone());
        self.writer.start(move || {
            let write = || Staged::write(&path, |out| Ok(serde_json::to_writer(out, &state)?));
            whole_file::check(&path).and_then(|()| write()?.publish()).map_err(io::Error::other)
        });
        true
    }

    fn written(&mut self, outcome: io::Result<()>) {
        if let (false, Err(error)) =
            (std::mem::replace(&mut self.is_failing, outcome.is_err()), outcome)
        {
            warn!("the state is not saved: {error}");
        }
    }
}

fn read(path: &Path) -> io::Result<State> {
    let (about, mut bytes) = (path.metadata()?, Vec::new());
    if !about.is_file() {
        return Err(io::Error::other("it is not a regular file"));
    }
    std::fs::File::open(path)?.take(MAX_BYTES).read_to_end(&mut bytes)?;
    let Version { version } = serde_json::from_slice(&bytes)?;
    if version != VERSION {
        return Err(io::Error::other(format!(
            "it has version {version}, and only {VERSION} is known"
        )));
    }
    if about.modified().is_ok_and(|time| time.elapsed().is_ok_and(|age| age > STALE)) {
        warn!(file = %path.display(), "the state file is over a day old, so its routes may no longer be the busy ones");
    }
    Ok(serde_json::from_slice(&bytes)?)
}
