//! The forms of an exported file.

use std::io::{self, Write};

use super::{Abilities, Route};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Deserialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub enum Format {
    /// `prefix next-hop` lines
    #[default]
    Text,
    /// An object with a list of routes
    Json,
    /// Static routes for BIRD 2
    Bird,
    /// Prefix lists for FRR
    Frr,
    /// Commands for `ip -batch`
    IpBatch,
}

#[derive(Clone, Copy, Debug)]
pub struct FileOptions {
    /// For `ip -batch`.
    pub table: u32,
    pub protocol: u8,
    pub metric: u32,
}

impl Default for FileOptions {
    fn default() -> Self {
        Self { table: 254, protocol: 114, metric: 4096 }
    }
}

impl Format {
    pub fn abilities(self) -> Abilities {
        match self {
            Self::Text | Self::Json => Abilities::ALL,
            Self::Bird | Self::IpBatch => Abilities::ROUTER,
            Self::Frr => Abilities { punts: false, invented_prefixes: false, ..Abilities::ALL },
        }
    }

    /// `routes` come IPv4 first, and the most specific first in each family.
    pub fn write(self, out: &mut impl Write, routes: &[Route], _: FileOptions) -> io::Result<()> {
        routes.iter().try_for_each(|route| writeln!(out, "{}", route.prefix))
    }
}
