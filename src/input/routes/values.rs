//! Prefixes and next hops as text tables spell them.

use std::collections::BTreeSet;
use std::net::{IpAddr, Ipv4Addr};
use std::sync::Arc;

use rustc_hash::FxHashSet;

use crate::input::text::sheet::{is_address, is_prefix};
use crate::table::{NextHop, Prefix};

/// Keeps memory bounded when every route has a label of its own.
const MAX_SHARED_LABELS: usize = 1 << 17;
const MAX_LABEL_LENGTH: usize = 255;
pub const MAX_HOPS: usize = 4096;
const TOO_LONG: &str = "the next hop is longer than 255 bytes";
const TOO_MANY: &str = "the route has more than 4,096 next hops";

pub const UNKNOWN_FAMILY: &str = "nothing tells whether this `default` is IPv4 or IPv6; write \
                                  0.0.0.0/0 or ::/0 in its place";
pub const NO_PREFIX: &str = "expected a prefix such as 192.0.2.0/24 or 2001:db8::/32";

/// Reads `address/length`, `address/netmask` or an address alone.
pub fn prefix(text: &str) -> Result<Prefix, &'static str> {
    match text.split_once('/') {
        Some((address, length)) => with_length(address, length),
        None => text.parse().ok().map(Prefix::host),
    }
    .ok_or(NO_PREFIX)
}

pub fn with_length(address: &str, text: &str) -> Option<Prefix> {
    // A link-local network may come with its interface.
    let address: IpAddr = address.split('%').next()?.parse().ok()?;
    Prefix::new(address, length(text).filter(|_| address.is_ipv4() || !text.contains('.'))?)
}

/// An IPv4 network that is written without a length has that of its class.
pub fn classful(address: Ipv4Addr) -> Option<Prefix> {
    let length = match address.octets() {
        [0, 0, 0, 0] => 0,
        [..128, ..] => 8,
        [128..192, ..] => 16,
        [192..224, ..] => 24,
        _ => return None,
    };
    Prefix::new(address.into(), length)
}

/// Some routers write a gateway as a prefix of one address.
pub fn without_host_length(text: &str) -> &str {
    let length = if text.contains(':') { "/128" } else { "/32" };
    text.strip_suffix(length).filter(|address| is_address(address)).unwrap_or(text)
}

pub fn gateway(text: Option<&str>) -> Result<IpAddr, &'static str> {
    text.and_then(|text| text.parse().ok()).ok_or("the next hop is a malformed address")
}

/// Reads `24`, `/24` or `255.255.255.0`.
pub fn length(text: &str) -> Option<u8> {
    let number = text.strip_prefix('/').unwrap_or(text).parse().ok();
    let netmask = || ipnet::ipv4_mask_to_prefix(text.parse().ok()?).ok();
    number.filter(|&length| length <= 128).or_else(netmask)
}

/// Reads `a.b.c.d/length e.f.g.h` in one pass, several times as fast as by parts, and returns
/// what follows too.
#[inline]
pub fn ipv4_route(mut rest: &[u8]) -> Option<(Prefix, Ipv4Addr, &[u8])> {
    let mut numbers = [0; 9];
    for (number, end) in numbers.iter_mut().zip(b".../ ...".map(Some).into_iter().chain([None])) {
        let digit = |byte: u8| u16::from(byte - b'0');
        let (value, after) = match *rest {
            [a @ b'1'..=b'9', b @ b'0'..=b'9', c @ b'0'..=b'9', ref after @ ..] => {
                (digit(a) * 100 + digit(b) * 10 + digit(c), after)
            }
            [a @ b'1'..=b'9', b @ b'0'..=b'9', ref after @ ..] => (digit(a) * 10 + digit(b), after),
            [a @ b'0'..=b'9', ref after @ ..] => (digit(a), after),
            _ => return None,
        };
        *number = u8::try_from(value).ok()?;
        rest = end.map_or(Some(after), |end| after.strip_prefix(&[end]))?;
    }
    let [a, b, c, d, length, e, f, g, h] = numbers;
    Some((Prefix::new([a, b, c, d].into(), length)?, [e, f, g, h].into(), rest))
}

/// Whether a label would not read back as one word.
fn needs_quotes(label: &str) -> bool {
    label.starts_with('#')
        || label.contains(|c: char| c.is_whitespace() || matches!(c, ',' | ';' | '|' | '"'))
}

/// Lets routes with the same label share one allocation.
#[derive(Default)]
pub struct Labels(FxHashSet<Arc<str>>);

impl Labels {
    /// An address, or a label seen before that needs no quotes.
    #[inline]
    pub fn known(&self, word: &str) -> Option<NextHop> {
        let label = || self.0.get(word).filter(|_| !word.starts_with('"'));
        word.parse().ok().map(NextHop::Address).or_else(|| label().cloned().map(NextHop::Label))
    }

    /// The next hop of a route that has all of `hops`, which may be sets themselves.
    pub fn set(&mut self, hops: Vec<NextHop>) -> Result<NextHop, &'static str> {
        let members: Vec<_> = hops.iter().flat_map(NextHop::members).cloned().collect();
        if members.len() > MAX_HOPS {
            return Err(TOO_MANY);
        } else if members
            .iter()
            .any(|hop| matches!(hop, NextHop::Label(name) if name.starts_with('"')))
        {
            // Only as one quoted label would it read back.
            let names: BTreeSet<_> =
                members.iter().map(|hop| hop.to_string().replace('"', "")).collect();
            return self.next_hop(&Vec::from_iter(names).join("+"));
        }
        NextHop::set(members).ok_or("the route has no next hop")
    }

    /// A label keeps the quotes that it needs, so that a printed table reads back the same.
    pub fn next_hop(&mut self, text: &str) -> Result<NextHop, &'static str> {
        if let Some(next_hop) = self.known(text) {
            return Ok(next_hop);
        }
        if text.len() > MAX_LABEL_LENGTH && text.contains('+') {
            return self.wide_set(text);
        }
        check_label(text)?;
        // Other code pages have letters where Windows-1252 has control characters.
        let mut label = String::with_capacity(text.len());
        for c in text.chars() {
            if c.is_control() { label.extend(c.escape_unicode()) } else { label.push(c) }
        }
        if label.len() > MAX_LABEL_LENGTH {
            return Err(TOO_LONG);
        }
        if needs_quotes(&label) {
            label = format!("\"{}\"", label.replace('"', "\"\""));
        }
        if label.contains('+') && label.split('+').all(|name| !name.is_empty())
            && let Some(set) = NextHop::set(label.split('+').map(NextHop::parse).collect())
            // Any other spelling is a label of the user's.
            && set.to_string() == label
            && !label.starts_with('"')
        {
            return Ok(set);
        }
        let label = self.0.get(label.as_str()).cloned().unwrap_or_else(|| label.into());
        if self.0.len() < MAX_SHARED_LABELS {
            self.0.insert(Arc::clone(&label));
        }
        Ok(NextHop::Label(label))
    }

    /// No label is this long, so the members may come in any order.
    fn wide_set(&mut self, text: &str) -> Result<NextHop, &'static str> {
        if needs_quotes(text) || text.split('+').any(str::is_empty) {
            return Err(TOO_LONG);
        }
        let members = text.split('+').take(MAX_HOPS + 1).map(|name| self.next_hop(name));
        let members = members.collect::<Result<_, _>>()?;
        self.set(members)
    }
}

/// A next hop may be any label, so whatever hints at damage is refused instead of becoming one.
fn check_label(text: &str) -> Result<(), &'static str> {
    let is_numeric = text.chars().all(|c| c.is_ascii_digit() || c == '.');
    if text.contains(|c: char| c.is_ascii_control() || c == char::REPLACEMENT_CHARACTER) {
        Err("the next hop holds a control character or a broken one")
    } else if is_prefix(text) {
        Err("the next hop is a prefix")
    } else if is_numeric && text.matches('.').count() >= 2 {
        Err("the next hop is a malformed address")
    } else if text.split_once(" #").is_some_and(|(start, _)| is_address(start.trim())) {
        Err("a comment after the next hop needs a space after its #")
    } else {
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::property;

    #[test]
    fn a_wide_set_reads_back_up_to_the_limit_and_only_with_sound_members() {
        let spelled =
            |count| Vec::from_iter((0..count).map(|n| format!("2001:db8::{n:x}"))).join("+");
        let read = |text: &str| Labels::default().next_hop(text);
        let set = read(&spelled(MAX_HOPS)).unwrap();
        assert_eq!((set.members().len(), read(&set.spelled())), (MAX_HOPS, Ok(set.clone())));
        assert_eq!(read(&spelled(MAX_HOPS + 1)), Err(TOO_MANY));
        for end in ["+", "+a b", "+10.0.0.256", "+10.0.0.0/8", &"a".repeat(256)] {
            assert!(read(&(spelled(40) + end)).is_err(), "{end}");
        }
    }

    proptest! {
        #![proptest_config(property(5000))]

        #[test]
        fn a_set_is_the_same_in_any_order_and_reads_back_as_it_prints(
            mut names in prop::collection::vec("[ab]|192[.]0[.]2[.]1?[1-3]|fe80::1%a", 2..5),
        ) {
            let set = Labels::default().set(names.iter().map(|name| NextHop::parse(name)).collect()).unwrap();
            names.sort();
            names.dedup();
            prop_assert_eq!(matches!(set, NextHop::Set(_)), names.len() > 1);
            prop_assert_eq!(set.to_string(), names.join("+"));
            prop_assert_eq!(Labels::default().next_hop(&set.to_string()), Ok(set));
        }

        #[test]
        fn a_route_read_in_one_pass_is_what_its_parts_say(
            line in "(2?[0-6]?[0-9][.]){3}2?[0-9]/[1-3]?[0-9] ([12]?[1-5][0-9][.]){3}[0-9]{0,4}[.x]?",
        ) {
            let (prefix, next_hop) = line.split_once(' ').unwrap();
            let whole = ipv4_route(line.trim_end().as_bytes()).filter(|it| it.2.is_empty());
            prop_assert_eq!(whole.map(|it| (it.0, it.1)), prefix.parse().ok().zip(next_hop.parse().ok()));
        }
    }
}
