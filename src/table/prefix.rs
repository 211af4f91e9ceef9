//! IP prefixes of both families, always without host bits.

use std::cmp::Ordering;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::str::FromStr;

use ipnet::{IpNet, Ipv4Net};

/// An address family.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Family {
    /// IPv4.
    V4,
    /// IPv6.
    V6,
}

impl Family {
    /// The family of `address`.
    pub fn of(address: IpAddr) -> Self {
        if address.is_ipv4() { Self::V4 } else { Self::V6 }
    }

    /// The number of bits in an address.
    pub fn bits(self) -> u8 {
        match self {
            Self::V4 => 32,
            Self::V6 => 128,
        }
    }
}

/// An IPv4 or IPv6 prefix. Prefixes sort by family, address and length, so a cover comes
/// right before what is inside it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Prefix(IpNet);

impl Ord for Prefix {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        // Apart, so that what is left is small enough to be inlined into sorts.
        #[inline(never)]
        fn with_ipv6(ours: &IpNet, theirs: &IpNet) -> Ordering {
            ours.cmp(theirs)
        }
        match (&self.0, &other.0) {
            (IpNet::V4(ours), IpNet::V4(theirs)) => packed(*ours).cmp(&packed(*theirs)),
            (ours, theirs) => with_ipv6(ours, theirs),
        }
    }
}

impl PartialOrd for Prefix {
    #[inline]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Hash for Prefix {
    #[inline]
    fn hash<H: Hasher>(&self, state: &mut H) {
        match self.0 {
            IpNet::V4(net) => state.write_u64(packed(net)),
            IpNet::V6(net) => net.hash(state),
        }
    }
}

/// One word, which compares and hashes faster than the parts.
#[inline]
fn packed(net: Ipv4Net) -> u64 {
    u64::from(net.addr().to_bits()) << 8 | u64::from(net.prefix_len())
}

impl Prefix {
    /// The first `length` bits of `address`, or `None` if it has fewer.
    pub fn new(address: IpAddr, length: u8) -> Option<Self> {
        IpNet::new(address, length).ok().map(Self::from)
    }

    /// The first `length` bits of `address`, or all of them if it has fewer.
    pub(crate) fn truncate(address: IpAddr, length: u8) -> Self {
        Self::new(address, length).unwrap_or(Self::host(address))
    }

    /// Reads a prefix or an address that a person has typed, where host bits are a likely slip.
    pub(crate) fn parse_exact(text: &str) -> Result<Self, String> {
        let Some((address, _)) = text.split_once('/') else {
            return text.parse().map(Self::host).map_err(|_| ParsePrefixError.to_string());
        };
        let prefix: Self = text.parse().map_err(|error: ParsePrefixError| error.to_string())?;
        if address.parse() == Ok(prefix.first()) {
            Ok(prefix)
        } else {
            Err(format!("it has bits beyond its length; write {prefix}, or a longer length"))
        }
    }

    /// The prefix that holds `address` alone.
    pub fn host(address: IpAddr) -> Self {
        Self(address.into())
    }

    /// The prefix that holds every address of `family`.
    pub fn all(family: Family) -> Self {
        let zero = match family {
            Family::V4 => Ipv4Addr::UNSPECIFIED.into(),
            Family::V6 => Ipv6Addr::UNSPECIFIED.into(),
        };
        Self(IpNet::new_assert(zero, 0))
    }

    /// The address family.
    pub fn family(self) -> Family {
        Family::of(self.first())
    }

    /// The number of leading bits that are fixed.
    pub fn length(self) -> u8 {
        self.0.prefix_len()
    }

    /// The lowest address.
    pub fn first(self) -> IpAddr {
        self.0.addr()
    }

    /// The highest address.
    pub fn last(self) -> IpAddr {
        self.0.broadcast()
    }

    /// Whether `address` is inside.
    pub fn contains(self, address: IpAddr) -> bool {
        self.0.contains(&address)
    }

    /// Whether `other` is inside or equal.
    #[inline]
    pub fn covers(self, other: Self) -> bool {
        match (self.0, other.0) {
            (IpNet::V4(outer), IpNet::V4(inner)) => {
                let differing = outer.addr().to_bits() ^ inner.addr().to_bits();
                u32::from(outer.prefix_len())
                    <= differing.leading_zeros().min(inner.prefix_len().into())
            }
            _ => self.length() <= other.length() && self.contains(other.first()),
        }
    }

    /// The prefix that is one bit shorter, and its other half.
    pub(crate) fn parent_and_sibling(self) -> Option<(Self, Self)> {
        let parent = Self::new(self.first(), self.length().checked_sub(1)?)?;
        let [low, high] = parent.halves()?;
        Some((parent, if self == low { high } else { low }))
    }

    /// Its lower and its upper half.
    pub(crate) fn halves(self) -> Option<[Self; 2]> {
        let half = |address| Self::new(address, self.length() + 1);
        Some([half(self.first())?, half(self.last())?])
    }

    /// The addresses at which it begins, and at which what follows it does.
    pub(crate) fn edges(self) -> impl Iterator<Item = IpAddr> {
        [Some(self.first()), self.next_address()].into_iter().flatten()
    }

    /// The address that follows the highest one, unless the family ends there.
    pub(crate) fn next_address(self) -> Option<IpAddr> {
        Some(match self.last() {
            IpAddr::V4(last) => Ipv4Addr::from(last.to_bits().checked_add(1)?).into(),
            IpAddr::V6(last) => Ipv6Addr::from(last.to_bits().checked_add(1)?).into(),
        })
    }
}

impl From<IpNet> for Prefix {
    fn from(net: IpNet) -> Self {
        Self(net.trunc())
    }
}

impl From<Prefix> for IpNet {
    fn from(prefix: Prefix) -> Self {
        prefix.0
    }
}

/// Text that is not `address/length`.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("expected a prefix such as 192.0.2.0/24 or 2001:db8::/32")]
#[non_exhaustive]
pub struct ParsePrefixError;

impl FromStr for Prefix {
    type Err = ParsePrefixError;

    /// Reads `address/length`, and clears the host bits.
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (address, length) = text.split_once('/').ok_or(ParsePrefixError)?;
        let address = address.parse().map_err(|_| ParsePrefixError)?;
        let length = length.parse().map_err(|_| ParsePrefixError)?;
        Self::new(address, length).ok_or(ParsePrefixError)
    }
}

impl fmt::Display for Prefix {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let IpNet::V4(net) = self.0 else { return self.0.fmt(f) };
        // Number by number, printing a table takes a quarter of the time of `routes`.
        let ([a, b, c, d], mut text, mut length) = (net.addr().octets(), [0; 19], 0);
        for (number, end) in [a, b, c, d, net.prefix_len()].into_iter().zip(*b".../ ") {
            for (place, least) in [(100, 100), (10, 10), (1, 0)] {
                text[length] = b'0' + number / place % 10;
                length += usize::from(number >= least);
            }
            text[length] = end;
            length += 1;
        }
        f.write_str(str::from_utf8(&text[..length - 1]).map_err(|_| fmt::Error)?)
    }
}

impl fmt::Debug for Prefix {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::property;

    proptest! {
        #![proptest_config(property(2000))]

        #[test]
        fn ipv4_prefixes_print_and_sort_as_ipnet_does(pair in any::<[([u8; 4], u8); 2]>()) {
            let [a, b] = pair.map(|(address, length)| Prefix::truncate(address.into(), length % 33));
            prop_assert_eq!(a.to_string(), a.0.to_string());
            prop_assert_eq!(a.cmp(&b), a.0.cmp(&b.0));
        }
    }
}
