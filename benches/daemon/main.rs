//! Measures the daemon beside other programs in the same run. Arguments choose among the parts.

mod bgp_table;
mod calibration;
#[path = "../support/compare.rs"]
mod compare;
mod failover;

#[allow(dead_code, reason = "the tests use the rest")]
#[path = "../../tests/daemon/harness/mod.rs"]
mod harness;
mod kernel_table;
mod latency;
mod live;
mod packet_ins;
mod sampler;
mod samples;
#[path = "../../tests/support/shared.rs"]
mod shared;
mod stalls;
mod table;
mod warm_start;
#[allow(dead_code, reason = "the other benchmarks use the rest")]
#[path = "../support/workloads.rs"]
mod workloads;

use kernel_table::isolated;
use table::Table;

fn main() {
    let Some(shared) = shared::shared() else { return };
    let table = Table::load(&shared);
    let chosen: Vec<_> = std::env::args().skip(1).filter(|word| !word.starts_with('-')).collect();
    let parts: [(_, &dyn Fn()); 10] = [
        ("packet-ins", &|| packet_ins::run(&table)),
        ("bgp-table", &|| bgp_table::run(&table)),
        ("kernel-table", &|| isolated("kernel-table", || kernel_table::run(&table))),
        ("stalls", &|| isolated("stalls", || stalls::run(&table))),
        ("latency", &|| latency::run(&table)),
        ("failover", &|| failover::run(&table)),
        ("samples", &|| samples::run(&table, &shared)),
        ("sampler", &|| isolated("sampler", || sampler::run(&table))),
        ("warm-start", &|| warm_start::run(&table, &shared)),
        ("calibration", &|| calibration::run(&table, &shared)),
    ];
    for (name, run) in parts {
        if chosen.is_empty() || chosen.iter().any(|word| word == name) {
            run();
        }
    }
}
