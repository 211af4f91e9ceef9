//! Single values of the configuration. What they refuse is reported at their line.

use std::fmt::{self, Display};
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::num::NonZeroU64;
use std::str::FromStr;

use ipnet::IpNet;
use serde::de::Error;
use serde::{Deserialize, Deserializer};

use crate::policy::{Knowledge, PolicyKind};
use crate::table::NextHop;
use crate::wire::mac::Mac;

/// The highest number of a physical port, and of a group, in OpenFlow 1.3.
const OPENFLOW_MAX: u32 = 0xffff_ff00;
/// The agent owns this many group ids, from `first_group` on.
pub const GROUP_IDS: u32 = 1 << 24;

pub(super) fn number<const N: u16>() -> u16 {
    N
}

pub(super) fn non_zero<const N: u64, T: TryFrom<NonZeroU64, Error: fmt::Debug>>() -> T {
    T::try_from(const { NonZeroU64::new(N).unwrap() }).expect("the default fits its type")
}

/// A value that people write with or without quotes.
#[derive(Deserialize)]
#[serde(untagged, expecting = "expected a string or a whole number")]
enum Scalar {
    Number(u64),
    Text(String),
}

pub(super) fn parsed<'de, D: Deserializer<'de>, T: FromStr<Err: Display>>(
    from: D,
) -> Result<T, D::Error> {
    match Scalar::deserialize(from)? {
        Scalar::Number(number) => number.to_string().parse(),
        Scalar::Text(text) => text.trim().parse(),
    }
    .map_err(D::Error::custom)
}

pub(super) fn parsed_option<'de, D: Deserializer<'de>, T: FromStr<Err: Display>>(
    from: D,
) -> Result<Option<T>, D::Error> {
    parsed(from).map(Some)
}

fn require<T, E: Error>(value: T, holds: impl FnOnce(&T) -> bool, expected: &str) -> Result<T, E> {
    if holds(&value) { Ok(value) } else { Err(E::custom(format!("expected {expected}"))) }
}

pub(super) fn policy<'de, D: Deserializer<'de>>(from: D) -> Result<PolicyKind, D::Error> {
    let is_online = |kind: &PolicyKind| kind.knowledge != Knowledge::Hindsight;
    require(
        parsed(from)?,
        is_online,
        "another policy: this one needs hindsight, so it is for replay only",
    )
}

pub(super) fn station<'de, D: Deserializer<'de>>(from: D) -> Result<Mac, D::Error> {
    require(parsed(from)?, |mac: &Mac| mac.is_unicast(), "a unicast MAC address")
}

pub(super) fn station_option<'de, D: Deserializer<'de>>(from: D) -> Result<Option<Mac>, D::Error> {
    station(from).map(Some)
}

pub(super) fn table<'de, D: Deserializer<'de>>(from: D) -> Result<u8, D::Error> {
    require(u8::deserialize(from)?, |&table| table < u8::MAX, "a table from 0 to 254")
}

pub(super) fn first_group<'de, D: Deserializer<'de>>(from: D) -> Result<u32, D::Error> {
    require(
        u32::deserialize(from)?,
        |&first| first <= OPENFLOW_MAX - GROUP_IDS,
        "a group id up to 0xfeffff00",
    )
}

pub(super) fn hold_time<'de, D: Deserializer<'de>>(from: D) -> Result<u16, D::Error> {
    require(
        u16::deserialize(from)?,
        |seconds| !matches!(seconds, 1 | 2),
        "0, or at least 3 seconds",
    )
}

pub(super) fn router_id<'de, D: Deserializer<'de>>(from: D) -> Result<Ipv4Addr, D::Error> {
    require(
        Ipv4Addr::deserialize(from)?,
        |id| !id.is_unspecified(),
        "a router id other than 0.0.0.0",
    )
}

pub(super) fn interface_addresses<'de, D: Deserializer<'de>>(
    from: D,
) -> Result<Vec<IpNet>, D::Error> {
    let is_own = |net: &IpNet| {
        !net.addr().is_unspecified() && !net.addr().is_multicast() && net.prefix_len() > 0
    };
    let nets: Option<Vec<_>> = Vec::<String>::deserialize(from)?
        .iter()
        .map(|text| text.parse().ok().filter(is_own))
        .collect();
    let expected = "the agent's own addresses with their lengths, such as [\"192.0.2.254/24\"]";
    require(nets.unwrap_or_default(), |nets| !nets.is_empty(), expected)
}

/// An address to listen on. A port alone means loopback.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Listen(pub SocketAddr);

impl Listen {
    pub fn loopback(port: u16) -> Self {
        Self((Ipv4Addr::LOCALHOST, port).into())
    }
}

impl FromStr for Listen {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let port = text.strip_prefix("localhost:").or(text.strip_prefix(':')).unwrap_or(text);
        port.parse()
            .map(Self::loopback)
            .or_else(|_| text.parse().map(Self))
            .map_err(|_| "expected a port, or an address and a port such as \"127.0.0.1:6653\" or \"[::1]:6653\"")
    }
}

impl<'de> Deserialize<'de> for Listen {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        parsed(from)
    }
}

/// An OpenFlow port number.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Port(pub u32);

impl<'de> Deserialize<'de> for Port {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        require(
            u32::deserialize(from)?,
            |port| (1..=OPENFLOW_MAX).contains(port),
            "an OpenFlow port number, from 1",
        )
        .map(Self)
    }
}

/// A number, or hexadecimal digits in quotes as Open vSwitch prints them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct DatapathId(pub u64);

impl<'de> Deserialize<'de> for DatapathId {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        match Scalar::deserialize(from)? {
            Scalar::Number(id) => Ok(Self(id)),
            Scalar::Text(text) => {
                u64::from_str_radix(&text.trim_start_matches("0x").replace(':', ""), 16)
                    .map(Self)
                    .map_err(|_| D::Error::custom("expected up to 16 hexadecimal digits"))
            }
        }
    }
}

impl Display for DatapathId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:016x}", self.0)
    }
}

/// A next hop as routes name it, or `*` for every other one.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum HopName {
    Named(NextHop),
    Any,
}

impl FromStr for HopName {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let looks_like_address = text.contains([':', '/'])
            || text.matches('.').count() >= 2 && !text.contains(char::is_alphabetic);
        match text.parse::<IpAddr>() {
            Ok(address) => Ok(Self::Named(NextHop::Address(address.to_canonical()))),
            Err(_) if text == "*" => Ok(Self::Any),
            Err(_) if text.is_empty() || looks_like_address => {
                Err("expected an IP address, a label or \"*\"")
            }
            Err(_) => Ok(Self::Named(NextHop::Label(text.into()))),
        }
    }
}

impl<'de> Deserialize<'de> for HopName {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        parsed(from)
    }
}
