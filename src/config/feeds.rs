//! The sections that say where routes come from, and what counts as their next hop.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::num::{NonZeroU8, NonZeroU32, NonZeroUsize};
use std::path::PathBuf;

use serde::Deserialize;
use toml::Spanned;

use super::kernel_table::KernelTable;
use super::values::{self, parsed_option};
use super::{Config, Listen, Password};
use crate::rib::{BlackholeRule, NextHopRule, PeerFilter, PinRules, RibOptions};
use crate::table::Prefix;

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Routes {
    pub kernel_table: Option<Spanned<KernelTable>>,
    pub files: Vec<PathBuf>,
    pub updates: Vec<PathBuf>,
    pub speed: Option<Spanned<f64>>,
    #[serde(deserialize_with = "parsed_option")]
    pub peer: Option<PeerFilter>,
    pub next_hop: NextHopRule,
    pub vrf: Option<String>,
    pub honor_blackhole: Option<bool>,
    #[serde(deserialize_with = "values::prefixes")]
    pub discard_next_hops: Vec<Prefix>,
}

impl Routes {
    pub fn kernel_table(&self) -> Option<u32> {
        self.kernel_table.as_ref().map(|table| table.get_ref().0)
    }
}

impl Default for Routes {
    fn default() -> Self {
        let (kernel_table, files, updates, speed, peer, next_hop, vrf) = Default::default();
        // RFC 6666.
        let discard_next_hops =
            vec![Prefix::truncate(Ipv6Addr::new(0x100, 0, 0, 0, 0, 0, 0, 0).into(), 64)];
        Self {
            kernel_table,
            files,
            updates,
            speed,
            peer,
            next_hop,
            vrf,
            honor_blackhole: None,
            discard_next_hops,
        }
    }
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Bgp {
    pub listen: Option<Listen>,
    pub asn: NonZeroU32,
    #[serde(deserialize_with = "values::router_id")]
    pub router_id: Ipv4Addr,
    /// In seconds: 0, or at least 3.
    #[serde(default = "values::number::<90>", deserialize_with = "values::hold_time")]
    pub hold_time: u16,
    /// In seconds.
    #[serde(default = "values::number::<60>", deserialize_with = "values::timer")]
    pub end_of_rib_timeout: u16,
    #[serde(default, deserialize_with = "values::multipath")]
    pub multipath: usize,
    #[serde(default, rename = "neighbor")]
    pub neighbors: Vec<Spanned<Neighbor>>,
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Neighbor {
    pub address: IpAddr,
    pub asn: NonZeroU32,
    /// Whether to connect to it, and not only accept. Without `listen` the agent always does.
    #[serde(default)]
    pub connect: bool,
    #[serde(default = "values::number::<179>")]
    pub port: u16,
    pub local_address: Option<IpAddr>,
    #[serde(default = "values::non_zero::<5_000_000, _>")]
    pub max_prefixes: NonZeroUsize,
    /// Whether it gets the entries. Its own routes are then ignored.
    #[serde(default)]
    pub announce: bool,
    #[serde(default, deserialize_with = "values::community")]
    pub community: Option<u32>,
    #[serde(default)]
    pub allow_invented_prefixes: bool,
    /// Whether the entries carry NO_ADVERTISE. They do unless this says otherwise.
    pub no_advertise: Option<bool>,
    /// That of `password_file` too, once the configuration is loaded.
    pub password: Option<Password>,
    pub password_file: Option<PathBuf>,
    /// The most hops that it may be away.
    #[serde(default, deserialize_with = "values::ttl_security")]
    pub ttl_security: Option<NonZeroU8>,
    #[serde(default)]
    pub add_path: bool,
    /// Whether its routes are pinned.
    #[serde(default)]
    pub pin: bool,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Bmp {
    pub listen: Listen,
    #[serde(deserialize_with = "values::prefixes")]
    pub allow: Vec<Prefix>,
    /// In seconds.
    #[serde(deserialize_with = "values::timer")]
    pub end_of_rib_timeout: u16,
    #[serde(deserialize_with = "values::multipath")]
    pub multipath: usize,
    /// Whether a Loc-RIB that is flagged as filtered has every route all the same.
    pub trust_filtered_loc_rib: bool,
}

impl Default for Bmp {
    fn default() -> Self {
        Self {
            listen: Listen::loopback(11019),
            allow: values::loopback(),
            end_of_rib_timeout: 60,
            multipath: 1,
            trust_filtered_loc_rib: false,
        }
    }
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Fpm {
    pub listen: Listen,
    #[serde(deserialize_with = "values::prefixes")]
    pub allow: Vec<Prefix>,
    /// The address of the listener.
    pub forward: Option<Listen>,
    /// Whether to delete every withheld route from the listener once after the start.
    pub sweep: bool,
}

impl Default for Fpm {
    fn default() -> Self {
        Self {
            listen: Listen::loopback(2620),
            allow: values::loopback(),
            forward: None,
            sweep: false,
        }
    }
}

impl Config {
    pub fn neighbors(&self) -> impl Iterator<Item = (&Bgp, &Neighbor)> {
        self.bgp.iter().flat_map(|bgp| bgp.neighbors.iter().map(move |it| (bgp, it.get_ref())))
    }

    pub fn feeding_neighbors(&self) -> impl Iterator<Item = (&Bgp, &Neighbor)> {
        self.neighbors().filter(|(_, it)| !it.announce)
    }

    /// Those that the agent announces with, to any neighbour.
    pub fn own_communities(&self) -> Vec<u32> {
        self.neighbors().filter_map(|(_, neighbor)| neighbor.community).collect()
    }

    pub fn rib_options(&self) -> RibOptions {
        let Routes { peer, next_hop, honor_blackhole, ref discard_next_hops, .. } = self.routes;
        let multipath =
            self.bgp.iter().map(|it| it.multipath).chain(self.bmp.iter().map(|it| it.multipath));
        RibOptions {
            peer,
            next_hop,
            multipath: multipath.max().unwrap_or(1),
            blackhole: BlackholeRule::for_switch(honor_blackhole),
            discard_next_hops: discard_next_hops.clone(),
            pins: self.cache.pin_rules(),
        }
    }
}

impl super::Cache {
    pub fn pin_rules(&self) -> PinRules {
        let (communities, origins) = (self.pin_communities.clone(), self.pin_origins.clone());
        PinRules { communities, origins, neighbors: self.pin_neighbors.clone() }
    }
}
