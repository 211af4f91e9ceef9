//! IP prefixes of both families, always without host bits.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::str::FromStr;

use ipnet::IpNet;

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
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Prefix(IpNet);

impl Prefix {
    /// The first `length` bits of `address`, or `None` if it has fewer.
    pub fn new(address: IpAddr, length: u8) -> Option<Self> {
        IpNet::new(address, length).ok().map(Self::from)
    }

    /// The first `length` bits of `address`, or all of them if it has fewer.
    pub(crate) fn truncate(address: IpAddr, length: u8) -> Self {
        Self::new(address, length).unwrap_or(Self::host(address))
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
    pub fn covers(self, other: Self) -> bool {
        self.length() <= other.length() && self.contains(other.first())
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
        self.0.fmt(f)
    }
}

impl fmt::Debug for Prefix {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
