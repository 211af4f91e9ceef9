//! Single values of the configuration. What they refuse is reported at their line.

use std::fmt::{self, Display};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::num::{NonZeroU8, NonZeroU64, NonZeroUsize};
use std::str::FromStr;
use std::time::Duration;

use ipnet::IpNet;
use serde::de::Error;
use serde::{Deserialize, Deserializer};

use crate::policy::{Alpha, PolicyKind};
use crate::quantity;
use crate::table::{Community, NextHop, Prefix};
use crate::wire::mac::Mac;

/// The highest number of a physical port, and of a group, in OpenFlow 1.3.
const OPENFLOW_MAX: u32 = 0xffff_ff00;
/// The agent owns this many group ids, from `first_group` on.
pub const GROUP_IDS: u32 = 1 << 24;

pub(super) fn number<const N: u16>() -> u16 {
    N
}

pub(super) fn seconds<const N: u64>() -> Duration {
    Duration::from_secs(N)
}

pub(super) fn non_zero<const N: u64, T: TryFrom<NonZeroU64, Error: fmt::Debug>>() -> T {
    T::try_from(const { NonZeroU64::new(N).unwrap() }).expect("the default fits its type")
}

/// A value that people write with or without quotes.
#[derive(Deserialize)]
#[serde(untagged, expecting = "expected a string or a whole number")]
pub(super) enum Scalar {
    Number(u64),
    Text(String),
}

pub(super) fn parsed<'de, D: Deserializer<'de>, T: FromStr<Err: Display>>(
    from: D,
) -> Result<T, D::Error> {
    read(from, str::parse)
}

fn read<'de, D: Deserializer<'de>, T, E: Display>(
    from: D,
    parse: impl Fn(&str) -> Result<T, E>,
) -> Result<T, D::Error> {
    match Scalar::deserialize(from)? {
        Scalar::Number(number) => parse(&number.to_string()),
        Scalar::Text(text) => parse(text.trim()),
    }
    .map_err(D::Error::custom)
}

/// A capacity, such as 4000 or "4k".
#[derive(Clone, Copy, Debug)]
pub struct Slots(pub NonZeroUsize);

impl<'de> Deserialize<'de> for Slots {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        read(from, quantity::count)?.try_into().map(Self).map_err(D::Error::custom)
    }
}

pub(super) fn rate<'de, D: Deserializer<'de>>(from: D) -> Result<Option<NonZeroU64>, D::Error> {
    read(from, quantity::count).map(Some)
}

pub(super) fn interval<'de, D: Deserializer<'de>>(from: D) -> Result<NonZeroU64, D::Error> {
    read(from, quantity::interval)
}

pub(super) fn delay<'de, D: Deserializer<'de>>(from: D) -> Result<Duration, D::Error> {
    read(from, quantity::delay)
}

pub(super) fn time_limit<'de, D: Deserializer<'de>>(from: D) -> Result<Duration, D::Error> {
    read(from, quantity::time_limit)
}

impl<'de> Deserialize<'de> for Alpha {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        read(from, quantity::alpha)
    }
}

pub(super) fn parsed_option<'de, D: Deserializer<'de>, T: FromStr<Err: Display>>(
    from: D,
) -> Result<Option<T>, D::Error> {
    parsed(from).map(Some)
}

fn require<T, E: Error>(value: T, holds: impl FnOnce(&T) -> bool, expected: &str) -> Result<T, E> {
    if holds(&value) { Ok(value) } else { Err(E::custom(format!("expected {expected}"))) }
}

pub(super) fn policy<'de, D: Deserializer<'de>>(from: D) -> Result<Option<PolicyKind>, D::Error> {
    let is_online = |kind: &PolicyKind| !kind.needs_hindsight();
    require(
        parsed(from)?,
        is_online,
        "another policy: this one needs hindsight, so it is for replay only",
    )
    .map(Some)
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

/// BGP's timers have 16 bits of seconds.
pub(super) fn timer<'de, D: Deserializer<'de>>(from: D) -> Result<u16, D::Error> {
    read(from, |text| quantity::seconds(text)?.try_into().or(Err("expected at most 65535 seconds")))
}

pub(super) fn hold_time<'de, D: Deserializer<'de>>(from: D) -> Result<u16, D::Error> {
    require(timer(from)?, |seconds| !matches!(seconds, 1 | 2), "0, or at least 3 seconds")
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

/// A list that people write without brackets where it has one item.
#[derive(Deserialize)]
#[serde(untagged, expecting = "expected a string or a list of strings")]
enum Words {
    One(Scalar),
    Many(Vec<Scalar>),
}

fn each_parsed<'de, D: Deserializer<'de>, T>(
    from: D,
    parse: impl Fn(&str) -> Result<T, String>,
) -> Result<Vec<T>, D::Error> {
    let words = match Words::deserialize(from)? {
        Words::One(word) => vec![word],
        Words::Many(words) => words,
    };
    let parse = |word: &String| parse(word.trim()).map_err(|cause| format!("{word:?}: {cause}"));
    let text = |word| match word {
        Scalar::Number(number) => number.to_string(),
        Scalar::Text(text) => text,
    };
    words
        .into_iter()
        .map(|word| parse(&text(word)))
        .collect::<Result<_, _>>()
        .map_err(D::Error::custom)
}

pub(super) fn prefixes<'de, D: Deserializer<'de>>(from: D) -> Result<Vec<Prefix>, D::Error> {
    each_parsed(from, Prefix::parse_exact)
}

pub(super) fn addresses<'de, D: Deserializer<'de>>(from: D) -> Result<Vec<IpAddr>, D::Error> {
    each_parsed(from, |text| {
        text.parse()
            .map(|it: IpAddr| it.to_canonical())
            .map_err(|_| "expected an IP address".into())
    })
}

pub(super) fn communities<'de, D: Deserializer<'de>>(from: D) -> Result<Vec<Community>, D::Error> {
    each_parsed(from, |text| Ok(text.parse()?))
}

pub(super) fn origins<'de, D: Deserializer<'de>>(from: D) -> Result<Vec<u32>, D::Error> {
    let number = |text: &str| text.to_ascii_lowercase().trim_start_matches("as").parse();
    each_parsed(from, |text| {
        number(text).map_err(|_| "expected an AS number, such as 64496".into())
    })
}

pub(super) fn interface_names<'de, D: Deserializer<'de>>(from: D) -> Result<Vec<String>, D::Error> {
    let mut names = each_parsed(from, |name| Ok(name.to_owned()))?;
    names.sort_unstable();
    names.dedup();
    // Each takes two of the 4,096 steps that a socket's filter may have.
    require(names, |names| (1..=1000).contains(&names.len()), "1 to 1000 names, such as [\"eth0\"]")
}

pub(super) fn multipath<'de, D: Deserializer<'de>>(from: D) -> Result<usize, D::Error> {
    require(usize::deserialize(from)?, |it| (1..=64).contains(it), "1 to 64 paths")
}

/// `true` is one hop.
pub(super) fn ttl_security<'de, D: Deserializer<'de>>(
    from: D,
) -> Result<Option<NonZeroU8>, D::Error> {
    #[derive(Deserialize)]
    #[serde(
        untagged,
        expecting = "expected true, false, or the most hops to the neighbour, from 1 to 255"
    )]
    enum Hops {
        One(bool),
        Most(NonZeroU8),
    }
    Ok(match Hops::deserialize(from)? {
        Hops::One(is_on) => NonZeroU8::new(is_on.into()),
        Hops::Most(hops) => Some(hops),
    })
}

pub(super) fn command<'de, D: Deserializer<'de>>(from: D) -> Result<Vec<String>, D::Error> {
    let is_command = |words: &Vec<String>| words.first().is_some_and(|it| !it.is_empty());
    let expected = "a program and its arguments as a list, such as [\"birdc\", \"configure\"]; no shell reads them";
    require(Vec::deserialize(from).unwrap_or_default(), is_command, expected)
}

pub(super) fn loopback() -> Vec<Prefix> {
    vec![Prefix::truncate(Ipv4Addr::LOCALHOST.into(), 8), Prefix::host(Ipv6Addr::LOCALHOST.into())]
}

pub(super) fn miss_next_hops<'de, D: Deserializer<'de>>(from: D) -> Result<Vec<IpAddr>, D::Error> {
    let all = each_parsed(from, crate::export::parse_miss_next_hop)?;
    let count = |is_v4| all.iter().filter(|address| address.is_ipv4() == is_v4).count();
    let is_distinct = count(true) <= 1 && count(false) <= 1;
    require(all, |_| is_distinct, "at most one address of each family")
}

pub(super) fn route_protocol<'de, D: Deserializer<'de>>(from: D) -> Result<Option<u8>, D::Error> {
    crate::export::check_protocol(u8::deserialize(from)?).map(Some).map_err(D::Error::custom)
}

pub(super) fn community<'de, D: Deserializer<'de>>(from: D) -> Result<Option<u32>, D::Error> {
    let text = String::deserialize(from)?;
    let community = if let Ok(Community::Standard(it)) = text.parse() { Some(it) } else { None };
    require(community, Option::is_some, "two numbers up to 65535, such as \"64512:100\"")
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
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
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
