//! What differs between two versions of the file, and whether a running daemon can follow that.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use toml::{Table, Value};

use super::Config;

/// Any other key needs a restart. One that ends in a dot stands for all in its section.
const LIVE: &[&str] = &[
    "cache.capacity",
    "cache.alpha",
    "cache.policy",
    "cache.interval",
    "cache.sample_seed",
    "cache.pins",
    "cache.max_writes_per_second",
    "cache.write_delay",
    "cache.miss_next_hops",
    "cache.drain",
    "cache.entries",
    "switch.capacity",
    "switch.alpha",
    "watch.",
    "bgp.neighbor.",
    "bmp.allow",
    "fpm.allow",
    "sflow.allow",
    "ipfix.allow",
    "netflow.allow",
    "sflow.interfaces",
    "ipfix.interfaces",
    "netflow.interfaces",
    "openflow.datapath_ids",
    "openflow.fallback_next_hop",
    "next_hop.",
    "route.",
    "log.level",
];
/// These are live too, for the first neighbour and the last.
const OF_SESSIONS: [&str; 4] =
    ["bgp.asn", "bgp.router_id", "bgp.hold_time", "bgp.end_of_rib_timeout"];
/// The RIB keeps of each path only whether it is pinned, so it cannot judge it by other rules.
const PINS_PATHS: &str = "bgp.neighbor.pin";
/// The sections that mean nothing while they are empty.
const FRAMES: [&str; 4] = ["cache", "routes", "bgp", "log"];
const LONGEST_LIST_SHOWN: usize = 8;

/// A key as the file spells it, but for the order of sections, quotes, and brackets around one item.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Key {
    /// Such as `bgp.neighbor.asn`. That of a section itself ends in a dot.
    path: String,
    /// Which of several such sections it is in.
    subject: String,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Keys(BTreeMap<Key, Vec<String>>);

impl Keys {
    pub fn of(text: &str) -> Self {
        let mut keys = Self::default();
        keys.add_section("", "", &text.parse().unwrap_or_default());
        keys
    }

    fn add_section(&mut self, section: &str, subject: &str, table: &Table) {
        let key = |path: String| Key { path, subject: subject.into() };
        if !section.is_empty() && !FRAMES.contains(&section.trim_end_matches('.')) {
            self.0.insert(key(section.into()), Vec::new());
        }
        for (name, value) in table {
            let (path, inner) = (format!("{section}{name}"), format!("{section}{name}."));
            match value {
                Value::Table(table) => self.add_section(&inner, subject, table),
                Value::Array(items) if items.iter().all(Value::is_table) && !items.is_empty() => {
                    for (index, table) in items.iter().filter_map(Value::as_table).enumerate() {
                        self.add_section(&inner, &subject_of(&path, table, index), table);
                    }
                }
                Value::Array(items) => {
                    _ = self.0.insert(key(path), items.iter().map(word).collect())
                }
                Value::Boolean(false) if path == PINS_PATHS => {}
                scalar => _ = self.0.insert(key(path), vec![word(scalar)]),
            }
        }
    }
}

fn word(value: &Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), String::from)
}

/// The order of `[[switch]]`, `[[link]]` and `[[interface]]` sections counts, so they go by their numbers.
fn subject_of(section: &str, table: &Table, index: usize) -> String {
    let names = ["address", "prefix", "switch"].into_iter().filter_map(|key| table.get(key));
    match section {
        "bgp.neighbor" | "next_hop" | "route" => Vec::from_iter(names.map(word)).join(" at "),
        _ => format!("number {}", index + 1),
    }
}

pub struct Change {
    key: Key,
    old: Option<Vec<String>>,
    new: Option<Vec<String>>,
    pub needs_restart: bool,
}

impl Change {
    pub fn is_in(&self, section: &str) -> bool {
        self.key.path.split('.').next() == Some(section)
    }

    /// Such as `[cache] capacity`.
    pub fn name(&self) -> String {
        let (section, key) = self.key.path.rsplit_once('.').unwrap_or(("", &self.key.path));
        let name = match &self.key.subject[..] {
            "" if section.is_empty() => key.into(),
            "" => format!("[{section}] {key}"),
            subject => format!("[[{section}]] {subject} {key}"),
        };
        name.trim_end().into()
    }
}

impl fmt::Display for Change {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let shown = |words: &Vec<String>| match words.len() {
            0 => "[]".into(),
            _ => words.join(", "),
        };
        let is_secret = self.key.path.ends_with(".password");
        write!(f, "{} ", self.name())?;
        match (&self.old, &self.new) {
            (_, None) => f.write_str("is removed"),
            (None, _) if is_secret || self.key.path.ends_with('.') => f.write_str("is added"),
            _ if is_secret => f.write_str("has changed"),
            (Some(old), Some(new)) if old.len().max(new.len()) > LONGEST_LIST_SHOWN => {
                let [old, new] = [old, new].map(|all| BTreeSet::from_iter(all.iter().cloned()));
                let [gained, lost] = [&new - &old, &old - &new].map(Vec::from_iter);
                write!(f, "gains {} and loses {}", shown(&gained), shown(&lost))
            }
            (Some(old), Some(new)) => write!(f, "is {}, and was {}", shown(new), shown(old)),
            (None, Some(new)) => write!(f, "is {}", shown(new)),
        }
    }
}

impl Config {
    /// Of a section that has gone, only the keys that need a restart are listed beside it.
    pub fn changes_to(&self, next: &Self) -> Vec<Change> {
        let has_no_sessions = [self, next].iter().any(|it| it.neighbors().next().is_none());
        let is_live = |path: &str| {
            let covers =
                |live: &&str| path == *live || live.ends_with('.') && path.starts_with(live);
            path != PINS_PATHS && LIVE.iter().any(covers)
                || has_no_sessions && OF_SESSIONS.contains(&path)
        };
        let (Keys(old), Keys(new)) = (&self.keys, &next.keys);
        let is_implied = |key: &Key| {
            let path = key.path[..key.path.rfind('.').map_or(0, |dot| dot + 1)].into();
            let section = Key { path, subject: key.subject.clone() };
            section != *key && old.contains_key(&section) && !new.contains_key(&section)
        };
        let all = BTreeSet::from_iter(old.keys().chain(new.keys()));
        let changed = all.into_iter().filter(|key| old.get(key) != new.get(key));
        let mut changes = Vec::from_iter(changed.map(|key| Change {
            key: key.clone(),
            old: old.get(key).cloned(),
            new: new.get(key).cloned(),
            needs_restart: !is_live(&key.path),
        }));
        changes.retain(|change| change.needs_restart || !is_implied(&change.key));
        changes.sort_by(|a, b| a.key.subject.cmp(&b.key.subject));
        changes
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const BGP: &str = "[bgp]\nasn = 1\nrouter_id = '192.0.2.9'\n";
    const NEIGHBOR: &str = "[[bgp.neighbor]]\naddress = '192.0.2.1'\nasn = 2\n";

    /// Those that need a restart begin with `!`.
    fn changes(old: &str, new: &str) -> Vec<String> {
        let [old, new] = [old, new].map(|text| Config::parse("c".as_ref(), text, Ok).unwrap());
        let line = |it: &Change| format!("{}{it}", if it.needs_restart { "!" } else { "" });
        old.changes_to(&new).iter().map(line).collect()
    }

    #[test]
    fn another_spelling_is_no_change() {
        let old = "[http]\nlisten = 9653\n[cache]\npins = ['10.0.0.0/8']";
        let new = "cache.pins = '10.0.0.0/8' # kept\n[log]\n[http]\nlisten = '9653'";
        assert_eq!(changes(old, new), [""; 0]);
    }

    #[test]
    fn each_change_is_named_and_only_the_listed_keys_are_live() {
        let new = "[cache]\ncapacity = 5\nipv6_slots = 2\n[http]";
        assert_eq!(
            changes("[cache]\ncapacity = 9\ndrain = true", new),
            [
                "[cache] capacity is 5, and was 9",
                "[cache] drain is removed",
                "![cache] ipv6_slots is 2",
                "![http] is added"
            ]
        );
    }

    #[test]
    fn a_neighbour_comes_and_goes_live_and_its_password_is_never_shown() {
        let with = |keys: &str| format!("{BGP}{NEIGHBOR}{keys}");
        assert!(changes("", &with("")).iter().all(|change| !change.starts_with('!')));
        assert_eq!(changes(&with(""), BGP), ["[[bgp.neighbor]] 192.0.2.1 is removed"]);
        assert_eq!(
            changes(
                &with("password = 'one'"),
                &with("password = 'two'\npin = true").replace("asn = 1", "asn = 3")
            ),
            [
                "![bgp] asn is 3, and was 1",
                "[[bgp.neighbor]] 192.0.2.1 password has changed",
                "![[bgp.neighbor]] 192.0.2.1 pin is true"
            ]
        );
    }
}
