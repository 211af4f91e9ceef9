//! Reads where one path of `show ip route` leads.

use std::net::IpAddr;

use crate::input::routes::found::{BLACKHOLE, Found, NO_HOP, UNREACHABLE};
use crate::input::routes::values;

/// What starts a part of a path that names neither its gateway nor its interface.
#[rustfmt::skip]
const ATTRIBUTES: [&str; 10] = [
    "tag ", "weight ", "label ", "src ", "rmapsrc ", "seg6", "SRv6 ", "receive", "indirectly ", "possibly down",
];

/// `text` without distances, which are in brackets, and without remarks in parentheses.
fn without_remarks(text: &str) -> String {
    let mut depth = 0;
    let is_outside = |&c: &char| {
        depth += i32::from(matches!(c, '(' | '['));
        let is_inside = depth > 0;
        depth -= i32::from(is_inside && matches!(c, ')' | ']'));
        !is_inside
    };
    text.chars().filter(is_outside).collect()
}

fn is_age(word: &str) -> bool {
    let is_part = |c: char| c.is_ascii_digit() || ":.ywdhms".contains(c);
    word == "never" || word.starts_with(|c: char| c.is_ascii_digit()) && word.chars().all(is_part)
}

/// Adds the next hop of a path. A word counts only in a phrase that says what it is.
pub fn next_hop(text: &str, is_attached: bool, found: &mut Found) -> Result<(), &'static str> {
    let plain = without_remarks(text);
    let plain = plain.split_once("via ").map_or(&plain[..], |(start, _)| &plain[start.len()..]);
    let parts = plain.split(',').map(|part| part.trim_ascii().trim_start_matches("is "));
    let is_attribute = |part: &str| ATTRIBUTES.iter().any(|start| part.starts_with(start));
    let mut parts = parts.filter(|part| !part.is_empty() && !is_age(part) && !is_attribute(part));
    let phrase = Vec::from_iter(parts.next().unwrap_or_default().split_ascii_whitespace());
    let next = parts.next().and_then(|part| part.split(' ').next());
    match phrase[..] {
        // The paths follow on lines of their own.
        [] => Ok(()),
        ["unreachable", ..] if text.contains(BLACKHOLE) => found.label(BLACKHOLE),
        ["unreachable", ..] => found.label(UNREACHABLE),
        ["Nexthop", "Group", name, ..] | ["via", "Nexthop", "Group", name, ..] => found.label(name),
        ["directly", "connected", ref rest @ ..]
        | ["a", "summary", ref rest @ ..]
        | ["connected", "by", _, ref rest @ ..]
        | ["via", "vrf", _, ref rest @ ..] => found.via(None, interface(rest, next)),
        ["via", "VTEP", word, ref rest @ ..] | ["via", word, ref rest @ ..]
            if gateway(word).is_some() =>
        {
            let gateway = gateway(word).filter(|address| !address.to_canonical().is_unspecified());
            match interface(rest, next) {
                None if gateway.is_none() => found.label("local"),
                name => found.via(gateway.filter(|_| !is_attached || name.is_none()), name),
            }
        }
        ["via", name] | ["via", name, "tunnel", ..]
            if name.starts_with(char::is_alphabetic) && !name.contains("::") =>
        {
            found.via(None, Some(name))
        }
        [name] if plain.split(',').any(|part| is_age(part.trim())) => found.via(None, Some(name)),
        _ => Err(NO_HOP),
    }
}

/// The first of the words that end a phrase, or else the `next` part's.
fn interface<'a>(rest: &[&'a str], next: Option<&'a str>) -> Option<&'a str> {
    rest.first().copied().filter(|word| !is_age(word)).or(next)
}

/// NX-OS may add the VRF of a gateway, or its length.
fn gateway(word: &str) -> Option<IpAddr> {
    values::without_host_length(word.split('%').next()?.trim_end_matches('*')).parse().ok()
}
