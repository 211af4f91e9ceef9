//! Parses `show ip route` and `show ip bgp` in the JSON of FRR and Arista. All four keep a route
//! under its prefix as the key, at a depth that varies with the version and the command.

use serde::Deserialize;
use serde::de::IgnoredAny;

use super::JsonParser;
use crate::input::error::Cause;
use crate::input::log::Log;
use crate::input::routes::found::{BLACKHOLE, Found, OTHER_TABLE, Rank, UNREACHABLE};
use crate::input::routes::values::gateway;
use crate::input::stream::Stream;
use crate::input::text::json;
use crate::input::text::lines::LineError;
use crate::input::{InputError, Position};
use crate::table::Prefix;

const OTHER_JSON: &str = "this is JSON, but it holds no routes of `ip -j route`, FRR or Arista; \
                          turn it into `prefix [next-hop]` lines, for example with `jq -r`";
const LATE_NAMES: &str =
    "its VRFs are named only after their routes; give the JSON with its keys unsorted";
/// The keys of FRR's tables that are not for plain unicast.
#[rustfmt::skip]
const FOREIGN: [&str; 5] =
    ["routeDistinguishers", "ipv4Multicast", "ipv6Multicast", "ipv4LabeledUnicast", "ipv6LabeledUnicast"];
const MAX_DEPTH: usize = 64;
const MAIN_TABLE: u32 = 254;

/// A path of FRR, a route of Arista, or a BGP path of such a route.
#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct Path {
    vrf_name: Option<String>,
    table: Option<u32>,
    selected: bool,
    /// FRR writes an object here in its detailed form.
    bestpath: Option<serde_json::Value>,
    multipath: bool,
    #[serde(alias = "vias")]
    nexthops: Vec<Hop>,
    route_action: Option<String>,
    bgp_route_paths: Vec<Path>,
    next_hop: Option<String>,
    /// For a BGP path of Arista, its flags.
    route_type: serde_json::Value,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct Hop {
    #[serde(alias = "nexthopAddr")]
    ip: String,
    vtep_addr: String,
    #[serde(alias = "interface")]
    interface_name: Option<String>,
    active: bool,
    fib: bool,
    recursive: bool,
    unreachable: bool,
    blackhole: bool,
}

#[derive(Default)]
pub struct RouterJson {
    /// The key of each object or list that is open.
    keys: Vec<String>,
    /// The key whose value comes next.
    key: String,
    count: u64,
    /// The depth of the open object whose VRF has been told.
    named: Option<usize>,
    /// The last name of a VRF that came after its routes, with no key to tell it before.
    late: Option<String>,
}

impl JsonParser for RouterJson {
    fn read(
        &mut self,
        stream: &mut Stream,
        found: &mut Found,
        log: &mut Log,
    ) -> Result<bool, InputError> {
        let next = json::peek(stream);
        let at = Position::Record(self.count + 1, stream.offset());
        let outcome = match (next, self.key.parse::<Prefix>()) {
            (None, _) if self.count == 0 => {
                return Err(log.error(None, Cause::Refused(OTHER_JSON.into())));
            }
            (None, _) => return json::end(stream, !self.keys.is_empty(), at, log).map(|()| false),
            (Some(first @ (b'[' | b'{')), Ok(prefix)) => {
                self.value(first == b'[', prefix, at, stream, found, log)?
            }
            (Some(b'"'), _) => json::value(stream, at, log)?.map(|text| {
                text.map(|text| self.string(text, json::peek(stream) == Some(b':'), at, found))
            }),
            (Some(byte), _) => {
                stream.consume(1);
                Some(self.punctuation(byte, found))
            }
        };
        match outcome {
            Some(Err(damage)) => log.stop(at, damage).map(|()| false),
            other => Ok(other.is_some()),
        }
    }

    fn name(&self) -> &'static str {
        "the JSON of FRR or Arista"
    }
}

impl RouterJson {
    fn string(&mut self, text: String, is_key: bool, at: Position, found: &mut Found) {
        let mut outcome = Ok(());
        if is_key {
            outcome = found.vrfs.check_asic(&text);
            self.key = text;
        } else if self.key == "vrfName"
            && self.named.replace(self.keys.len()) != Some(self.keys.len())
        {
            found.vrfs.announce(&text);
        } else if self.key == "vrfName" && self.outer_vrf().is_none() {
            let is_other = self.late.replace(text.clone()).is_some_and(|last| last != text);
            outcome = if is_other { Err(LATE_NAMES.into()) } else { Ok(()) };
        }
        outcome.unwrap_or_else(|cause| found.fault(at, LineError::Refusal(cause)));
    }

    /// The VRF of the open object, if FRR has listed all of them under their names.
    fn outer_vrf(&self) -> Option<&str> {
        let is_family = |key: &String| key.ends_with("cast");
        let (name, inner) = self.keys.get(1..)?.split_first()?;
        (!is_family(name) && !name.is_empty() && inner.iter().all(is_family)).then_some(name)
    }

    fn punctuation(&mut self, byte: u8, found: &mut Found) -> Result<(), String> {
        match byte {
            b'{' | b'[' if self.keys.len() == MAX_DEPTH => {
                return Err("the JSON nests too deep".into());
            }
            b'{' | b'[' => {
                if self.keys.last().is_some_and(|outer| outer == "vrfs") {
                    found.vrfs.announce(&self.key);
                } else if self.key == "routes"
                    && self.named.replace(self.keys.len()) != Some(self.keys.len())
                {
                    // With sorted keys, `vrfName` comes after the routes.
                    self.outer_vrf().inspect(|name| found.vrfs.announce(name));
                }
                self.keys.push(std::mem::take(&mut self.key));
            }
            b'}' | b']' => {
                self.named.take_if(|depth| *depth == self.keys.len());
                self.keys.pop();
                self.key.clear();
            }
            _ => {}
        }
        Ok(())
    }

    /// Takes a list of paths or a single one. Sound JSON of another shape spoils only its route.
    fn value(
        &mut self,
        is_list: bool,
        prefix: Prefix,
        at: Position,
        stream: &mut Stream,
        found: &mut Found,
        log: &mut Log,
    ) -> Result<Option<Result<(), String>>, InputError> {
        let mut paths = match is_list {
            true => json::value::<Vec<Path>>(stream, at, log)?,
            false => json::value(stream, at, log)?.map(|path| path.map(|path| vec![path])),
        };
        let is_odd = matches!(paths, Some(Err(_)));
        if is_odd {
            paths = json::value(stream, at, log)?.map(|any| any.map(|IgnoredAny| Vec::new()));
        }
        let outcome = paths.map(|paths| paths.map(|paths| self.route(at, prefix, &paths, found)));
        if is_odd && outcome == Some(Ok(())) {
            found.doubt(at, &format!("{prefix}: its JSON has an unknown shape"));
        }
        Ok(outcome)
    }

    fn route(&mut self, at: Position, prefix: Prefix, paths: &[Path], found: &mut Found) {
        found.close();
        self.count += 1;
        self.key.clear();
        if self.keys.iter().any(|key| FOREIGN.contains(&key.as_str())) {
            return found.note(at, OTHER_TABLE);
        }
        match paths.first().map(|path| (path.vrf_name.as_deref(), path.table)) {
            Some((None | Some("default"), Some(table))) if table != MAIN_TABLE => {
                found.vrfs.enter(&table.to_string());
            }
            Some((Some(name), _)) => found.vrfs.enter(name),
            Some((None, Some(_))) => found.vrfs.enter(""),
            _ => {}
        }
        found.start(at, prefix);
        let paths = paths.iter().flat_map(|path| [path].into_iter().chain(&path.bgp_route_paths));
        if let Err(reason) = { paths }.try_for_each(|path| path.give(found)) {
            found.fault(at, reason.into());
        }
    }
}

impl Path {
    fn give(&self, found: &mut Found) -> Result<(), &'static str> {
        let is_set = |flag| self.route_type[flag] == true;
        let is_best = self.multipath || self.bestpath.as_ref().is_some_and(|it| *it != false);
        let is_installed = self.route_action.is_some();
        let is_active = self.selected
            || is_best
            || is_installed
            || is_set("active")
            || is_set("ecmpContributor");
        if !is_active {
            return Ok(());
        }
        found.path(Some(Rank::default()))?;
        if self.route_action.as_deref() == Some("drop") {
            found.label(BLACKHOLE)
        } else if is_installed || self.selected {
            // FRR lists a recursive next hop, and then those that it resolves to.
            let is_used = |hop: &&Hop| is_installed || (hop.active || hop.fib) && !hop.recursive;
            self.nexthops.iter().filter(is_used).try_for_each(|hop| hop.give(found))
        } else {
            // Of a global and a link-local address, the first is the global one.
            match self
                .next_hop
                .as_ref()
                .or(self.nexthops.first().map(|hop| &hop.ip))
                .map(String::as_str)
            {
                None | Some("" | "0.0.0.0" | "::") => found.label("local"),
                Some(text) => via(text, None, found),
            }
        }
    }
}

impl Hop {
    fn give(&self, found: &mut Found) -> Result<(), &'static str> {
        match (self.blackhole, self.unreachable) {
            (true, _) => found.label(BLACKHOLE),
            (_, true) => found.label(UNREACHABLE),
            _ if !self.vtep_addr.is_empty() => via(&self.vtep_addr, None, found),
            _ => via(&self.ip, self.interface_name.as_deref(), found),
        }
    }
}

/// `text` is empty or a gateway, which may have its interface after a `%`.
fn via(text: &str, interface: Option<&str>, found: &mut Found) -> Result<(), &'static str> {
    let (address, zone) = text.split_once('%').unzip();
    let gateway = (!text.is_empty()).then(|| gateway(address.or(Some(text)))).transpose()?;
    found.via(gateway, interface.or(zone))
}
