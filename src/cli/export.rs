//! The flags of `replay` that write its final entries to a file.

use std::net::IpAddr;
use std::num::NonZeroU32;
use std::path::PathBuf;

use anyhow::Result;

use super::wrong_usage;
use crate::export::{Format, KernelPlace, check_protocol, parse_miss_next_hop};
use crate::replay::{Export, Plan};
use crate::rib::BlackholeRule;
use crate::table::Family;

#[derive(clap::Args)]
#[command(next_help_heading = "Exporting")]
pub struct ExportArgs {
    /// Also write the final entries as routes; needs one policy and one capacity
    #[arg(long, value_name = "FILE")]
    pub export: Option<PathBuf>,

    /// The form of that file
    #[arg(long, value_name = "FORMAT", value_enum, default_value_t, requires = "export")]
    pub export_format: Format,

    /// The next hop of the switch's default route, one for each family; punt entries go there
    #[arg(long, value_name = "ADDRESS,...", value_delimiter = ',', value_parser = parse_miss_next_hop, requires = "export")]
    miss_next_hop: Vec<IpAddr>,

    /// Whether a path with the BLACKHOLE community discards or is followed [default: it misses]
    #[arg(long, value_name = "BOOL", num_args = 0..=1, default_missing_value = "true", requires = "export")]
    honor_blackhole: Option<bool>,

    /// For ip-batch: the kernel's table [default: 254, the main one]
    #[arg(long, value_name = "N", requires = "export")]
    export_table: Option<NonZeroU32>,

    /// For ip-batch: the protocol number that marks the routes [default: 114]
    #[arg(long, value_name = "N", value_parser = protocol, requires = "export")]
    export_protocol: Option<u8>,

    /// For ip-batch: their lowest metric [default: 4096]
    #[arg(long, value_name = "N", requires = "export")]
    export_metric: Option<NonZeroU32>,
}

fn protocol(text: &str) -> Result<u8, &'static str> {
    check_protocol(text.parse().or(Err("expected a number up to 255"))?)
}

impl ExportArgs {
    pub fn place(&self) -> KernelPlace {
        KernelPlace::new(self.export_table, self.export_protocol, self.export_metric)
    }

    /// An export follows the daemon's rule. Mere sizing counts such a route like any other.
    pub fn blackhole_rule(&self) -> BlackholeRule {
        let for_switch = |_| BlackholeRule::for_switch(self.honor_blackhole);
        self.export.as_ref().map(for_switch).unwrap_or_default()
    }

    /// What `plan` is to export, if it can.
    pub fn for_plan(&self, plan: &Plan) -> Result<Option<Export>> {
        if self.export.is_none() {
            return Ok(None);
        }
        let ([policy], [_], [_]) = (&plan.policies[..], &plan.sizes[..], &plan.alphas[..]) else {
            return Err(wrong_usage(
                "--export needs one --policy and one --capacity, and no sweep of --alpha",
            ));
        };
        let hops = &self.miss_next_hop;
        if hops.len() > 2 || matches!(hops[..], [a, b] if Family::of(a) == Family::of(b)) {
            return Err(wrong_usage("--miss-next-hop takes at most one address of each family"));
        }
        let abilities = self.export_format.abilities();
        (abilities.check_policy((policy.name, policy.least_needs()), hops, "--miss-next-hop"))
            .map_err(|cause| wrong_usage(&format!("the export {cause}")))?;
        Ok(Some(Export { abilities, miss_next_hops: hops.clone() }))
    }
}
