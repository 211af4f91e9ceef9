//! Parses the text that `ip route` prints.

use super::kernel::{ActiveRoutes, LOCAL, REJECTING, Route};
use super::listing::{Found, LineError, Listing, gateway, is_prompt};
use crate::input::Position;
use crate::input::text::sheet::is_address_or_prefix;

/// The words that a value follows.
const KEYS: [&str; 13] = [
    "via", "dev", "proto", "metric", "table", "scope", "src", "pref", "nhid", "from", "tos",
    "dsfield", "encap",
];

fn is_kind(word: &str) -> bool {
    word == "unicast" || REJECTING.contains(&word) || LOCAL.contains(&word)
}

pub fn recognises(line: &str) -> bool {
    let line = line.to_ascii_lowercase();
    let is_destination = |word| word == "default" || is_address_or_prefix(word);
    match line.split_ascii_whitespace().take(3).collect::<Vec<_>>()[..] {
        [kind, second, ..] if is_kind(kind) => is_destination(second),
        [first, key, _] => (first == "nexthop" || is_destination(first)) && KEYS.contains(&key),
        _ => false,
    }
}

#[derive(Default)]
pub struct IpRoute {
    /// The route that `nexthop` lines may still add to.
    open: Option<(Position, Route)>,
    active: ActiveRoutes,
}

impl IpRoute {
    fn close(&mut self, found: &mut Found) {
        if let Some((at, route)) = self.open.take() {
            self.active.add(at, route, found);
        }
    }
}

impl Listing for IpRoute {
    fn line(&mut self, line: &str, at: Position, found: &mut Found) -> Result<(), LineError> {
        let mut words = line.split_ascii_whitespace().take_while(|word| !word.starts_with('#'));
        let Some(first) = words.next().map(str::to_ascii_lowercase) else { return Ok(()) };
        // `ip -d` repeats what a nexthop object holds.
        if first == "nh_info" {
            return Ok(());
        }
        if first == "nexthop" {
            let (_, route) = self.open.as_mut().ok_or("this next hop follows no route")?;
            return Ok(attributes(route, words)?);
        }
        self.close(found);
        if is_prompt(line) {
            return Ok(());
        }
        let mut route = if is_kind(&first) {
            Route::new(&first, words.next().unwrap_or_default())?
        } else {
            Route::new("unicast", &first)?
        };
        attributes(&mut route, words)?;
        self.open = Some((at, route));
        Ok(())
    }

    fn end(&mut self, found: &mut Found) {
        self.close(found);
        self.active.end(found);
    }
}

fn attributes<'a>(
    route: &mut Route,
    mut words: impl Iterator<Item = &'a str>,
) -> Result<(), &'static str> {
    let (mut via, mut foreign, mut device, mut in_tunnel) = (None, false, None, false);
    while let Some(word) = words.next() {
        // `ip -o` puts all next hops on the route's line.
        if word.eq_ignore_ascii_case("nexthop") {
            route.add_hop(via.take(), foreign, device.take())?;
        }
        let Some(key) = KEYS.into_iter().find(|key| key.eq_ignore_ascii_case(word)) else {
            continue;
        };
        let value = words.next().ok_or("the line ends before a value")?;
        match key {
            "via" => {
                foreign = matches!(value, "inet" | "inet6");
                via = Some(gateway(if foreign { words.next() } else { Some(value) })?);
            }
            "dev" => (device, in_tunnel) = (Some(value), false),
            "encap" => in_tunnel = true,
            // These describe the tunnel's outer header.
            "src" | "tos" | "table" if in_tunnel => {}
            _ => route.set(key, &value.to_ascii_lowercase())?,
        }
    }
    route.add_hop(via, foreign, device)
}
