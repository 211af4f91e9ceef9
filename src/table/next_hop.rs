//! Where a route sends its packets.

use std::fmt;
use std::net::IpAddr;
use std::sync::Arc;

/// Where a route sends its packets.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum NextHop {
    /// A neighbouring router.
    Address(IpAddr),
    /// An autonomous system, where the user chose to count those as next hops.
    Asn(u32),
    /// Opaque text from a table file.
    Label(Arc<str>),
}

impl NextHop {
    /// An address if `text` is one, otherwise a label.
    pub fn parse(text: &str) -> Self {
        text.parse().map_or_else(|_| Self::Label(text.into()), Self::Address)
    }
}

impl fmt::Display for NextHop {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Address(address) => address.fmt(f),
            Self::Asn(asn) => write!(f, "AS{asn}"),
            Self::Label(label) => label.fmt(f),
        }
    }
}
