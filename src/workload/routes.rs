//! A synthetic table: allocations, some of which are split into many more-specific routes.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use fastrand::Rng;

use super::{Purpose, rng_for};
use crate::rib::Rib;
use crate::table::{Family, NextHop, Prefix, RouteEvent};

const IPV6_SHARE: f64 = 0.15;
const NEXT_HOPS: u8 = 16;
const SPLIT_SHARE: f64 = 0.2;
const SAME_HOP_AS_PARENT: f64 = 0.6;

/// A table of exactly `size` routes.
pub fn synthetic_table(size: usize, seed: u64) -> Rib {
    let random = &mut rng_for(seed, Purpose::Table);
    let mut rib = Rib::default();
    while rib.table().len() < size {
        let family = if random.f64() < IPV6_SHARE { Family::V6 } else { Family::V4 };
        let allocation = allocation(family, random);
        let mut routes = vec![(allocation, next_hop(family, random))];
        if random.f64() < SPLIT_SHARE {
            let room = longest_accepted(family) - allocation.length();
            for _ in 0..f64::from(room.min(8)).exp2().powf(random.f64()) as usize {
                let (parent, inherited) = routes[random.usize(..routes.len().min(3))];
                let inherits = random.f64() < SAME_HOP_AS_PARENT;
                let hop = if inherits { inherited } else { next_hop(family, random) };
                routes.extend(more_specific(parent, random).map(|prefix| (prefix, hop)));
            }
        }
        for (prefix, hop) in routes {
            if rib.table().len() < size {
                let next_hop = Some(NextHop::Address(hop));
                rib.apply(&RouteEvent::Listed { prefix, next_hop }, |_, _| ());
            }
        }
    }
    rib
}

/// The longest prefix that networks commonly accept from each other.
fn longest_accepted(family: Family) -> u8 {
    match family {
        Family::V4 => 24,
        Family::V6 => 48,
    }
}

fn allocation(family: Family, random: &mut Rng) -> Prefix {
    let widening = random.f64().powi(4);
    let (address, most_widening) = match family {
        Family::V4 => (Ipv4Addr::from(random.u32(1 << 24..224 << 24)).into(), 10.0),
        Family::V6 => (Ipv6Addr::from(random.u128(0x2400 << 112..0x2c10 << 112)).into(), 19.0),
    };
    let length = f64::from(longest_accepted(family)) - most_widening * widening;
    Prefix::truncate(address, length.round() as u8)
}

/// A prefix inside `parent`, unless that is already as long as networks accept.
pub(super) fn more_specific(parent: Prefix, random: &mut Rng) -> Option<Prefix> {
    let longest = longest_accepted(parent.family());
    if parent.length() >= longest {
        return None;
    }
    let length = if random.bool() { longest } else { random.u8(parent.length() + 1..=longest) };
    Some(Prefix::truncate(address_in(parent, random), length))
}

pub(super) fn address_in(prefix: Prefix, random: &mut Rng) -> IpAddr {
    match (prefix.first(), prefix.last()) {
        (IpAddr::V4(first), IpAddr::V4(last)) => {
            Ipv4Addr::from(random.u32(first.to_bits()..=last.to_bits())).into()
        }
        (IpAddr::V6(first), IpAddr::V6(last)) => {
            Ipv6Addr::from(random.u128(first.to_bits()..=last.to_bits())).into()
        }
        (first, _) => first,
    }
}

/// One of a few addresses reserved for documentation.
pub(super) fn next_hop(family: Family, random: &mut Rng) -> IpAddr {
    let host = random.u8(1..=NEXT_HOPS);
    match family {
        Family::V4 => Ipv4Addr::new(192, 0, 2, host).into(),
        Family::V6 => Ipv6Addr::new(0x2001, 0xdb8, 0, 0, 0, 0, 0, host.into()).into(),
    }
}
