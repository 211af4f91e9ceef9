//! Parses the text that `ip route` prints.

use super::kernel::{Hop, LOCAL, REJECTING, Route, Routes};
use crate::input::Position;
use crate::input::routes::found::{Found, Parser};
use crate::input::routes::values::gateway;
use crate::input::text::lines::{Head, LineError};
use crate::input::text::sheet::is_address_or_prefix;

/// The words that a value follows.
const KEYS: [&str; 13] = [
    "via", "dev", "proto", "metric", "table", "scope", "src", "pref", "nhid", "from", "tos",
    "dsfield", "encap",
];

fn is_kind(word: &str) -> bool {
    word == "unicast" || REJECTING.contains(&word) || LOCAL.contains(&word)
}

/// A typed table may have the odd line that looks like one of these.
pub fn parser(head: &Head) -> Option<Box<dyn Parser>> {
    let lines =
        head.lines.iter().filter(|line| line.trim_start().starts_with(|c| !matches!(c, '#' | ';')));
    let is_most = lines.clone().filter(|line| recognises(line)).count() * 2 >= lines.count().max(1);
    is_most.then(|| Box::<IpRoute>::default() as _)
}

fn recognises(line: &str) -> bool {
    let line = line.to_ascii_lowercase();
    let is_destination = |word| word == "default" || is_address_or_prefix(word);
    match line.split_ascii_whitespace().take(3).collect::<Vec<_>>()[..] {
        [kind, second, ..] if is_kind(kind) => is_destination(second),
        [first, key, _] => (first == "nexthop" || is_destination(first)) && KEYS.contains(&key),
        _ => false,
    }
}

#[derive(Default)]
struct IpRoute {
    /// The route that `nexthop` lines may still add to.
    open: Option<(Position, Route)>,
    routes: Routes,
}

impl IpRoute {
    fn close(&mut self, found: &mut Found) {
        if let Some((at, route)) = self.open.take() {
            self.routes.add(at, route, found);
        }
    }
}

impl Parser for IpRoute {
    fn line(&mut self, line: &str, at: Position, found: &mut Found) -> Result<(), LineError> {
        let mut words = line.split_ascii_whitespace().take_while(|word| !word.starts_with('#'));
        let Some(first) = words.next().map(str::to_ascii_lowercase) else { return Ok(()) };
        // `ip -d` repeats what a nexthop object holds.
        if first == "nh_info" {
            return Ok(());
        }
        if first == "nexthop" {
            let (_, route) = self
                .open
                .as_mut()
                .ok_or("this next hop follows no route")
                .inspect_err(|_| found.close())?;
            route.doubt = attributes(route, words).err().or(route.doubt);
            return Ok(());
        }
        self.close(found);

        let route = if is_kind(&first) {
            Route::new(&first, words.next().unwrap_or_default())
        } else {
            Route::new("unicast", &first)
        };
        let mut route = route.inspect_err(|_| found.close())?;
        route.doubt = attributes(&mut route, words).err();
        self.open = Some((at, route));
        Ok(())
    }

    fn end(&mut self, found: &mut Found) {
        self.close(found);
        self.routes.end(found);
    }

    fn name(&self) -> String {
        "Linux's `ip route`".into()
    }
}

fn attributes<'a>(
    route: &mut Route,
    mut words: impl Iterator<Item = &'a str>,
) -> Result<(), &'static str> {
    let (mut hop, mut in_tunnel) = (Hop::default(), false);
    while let Some(word) = words.next() {
        // `ip -o` puts all next hops on the route's line.
        if word.eq_ignore_ascii_case("nexthop") {
            route.add_hop(std::mem::take(&mut hop))?;
        }
        let Some(key) = KEYS.into_iter().find(|key| key.eq_ignore_ascii_case(word)) else {
            hop.flag(word);
            continue;
        };
        let value = words.next().ok_or("the line ends before a value")?;
        match key {
            "via" => {
                hop.is_foreign = matches!(value, "inet" | "inet6");
                hop.gateway =
                    Some(gateway(if hop.is_foreign { words.next() } else { Some(value) })?);
            }
            "dev" => (hop.device, in_tunnel) = (Some(value.into()), false),
            "encap" => in_tunnel = true,
            // These describe the tunnel's outer header.
            "src" | "tos" | "table" if in_tunnel => {}
            "table" => route.set(key, value)?,
            _ => route.set(key, &value.to_ascii_lowercase())?,
        }
    }
    route.add_hop(hop)
}
