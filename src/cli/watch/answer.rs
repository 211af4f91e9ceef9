//! What `watch` ends with: the capacity that is enough, and a configuration to go live with.

use std::net::IpAddr;

use toml::Value;

use super::Args;
use super::record::{Record, Row, Span};
use super::screen::remarks;
use crate::agent::summary::duration;
use crate::export::parse_miss_next_hop;
use crate::replay::{NEAR_CAP, NEARLY_FULL};
use crate::report::{percent, significant, thousands, wrapped};
use crate::wire::netlink::MAIN_TABLE;

/// The table that the routers' examples put the BGP routes into.
const BGP_TABLE: u32 = 100;
/// With fewer samples, or in a shorter run, the figures say little.
const FEW_SAMPLES: u64 = 1000;
const SHORT_SECONDS: u64 = 600;

pub fn text(args: &Args, record: &Record, default_gateways: &[IpAddr], width: usize) -> String {
    let (span, status) = (record.warm(), &record.status);
    let mut parts = Vec::from_iter(remarks(status, width));
    let mut say = |text: String| parts.push(wrapped(&text, width));
    let Some((row, is_enough)) = choose(&span, args.target()) else {
        say(match status.table_complete {
            true => "No routed packet was sampled, so no capacity is known to be enough. Name the interfaces \
                     by which traffic enters this router; packets that hardware forwards are not seen.",
            false => "The table was not read in time, so no capacity is known to be enough.",
        }.into());
        return parts.join("\n\n") + "\n";
    };
    let seconds = record.elapsed().as_secs();
    let (routes, samples) = (thousands(status.routes), thousands(span.samples));
    let last = duration(span.seconds.round() as u64);
    say(format!(
        "{routes} routes, watched for {}. Rates are those of the last {last}, from {samples} samples.",
        duration(seconds)
    ));
    parts.push(span.table(width));
    let mut say = |text: String| parts.push(wrapped(&text, width));
    let goal = format!(
        "a miss rate of at most {}% within {} writes a second",
        significant(args.target() * 100.0, 6),
        thousands(args.max_writes_per_second)
    );
    let (capacity, rate) = (thousands(row.capacity), percent(row.miss_rate));
    say(match is_enough {
        true => format!("A capacity of {capacity} is enough for {goal}: it missed {rate}."),
        false => format!(
            "No capacity tried has {goal}; at best {rate}, at {capacity}.{}",
            limit(args, row)
        ),
    });
    if span.samples < FEW_SAMPLES || seconds < SHORT_SECONDS {
        say("That rests on a short look at the traffic. Check it through a busy hour.".into());
    }
    let table = if args.table.0 == MAIN_TABLE { BGP_TABLE } else { args.table.0 };
    say(format!(
        "To go live, start `rulecache run` with this configuration, and have the routing suite keep its BGP \
         routes in table {table} (docs/going-live.md). Misses follow the main table's default routes."
    ));
    parts.push(configuration(args, row.capacity, table, default_gateways));
    parts.join("\n\n")
}

/// The smallest that meets the `target`, or else the best, with whether it meets it.
fn choose(span: &Span, target: f64) -> Option<(&Row, bool)> {
    let rates = span.rows.iter().filter_map(|row| Some((row, row.miss_rate?)));
    let enough = rates.clone().find(|&(_, rate)| rate <= target);
    let (row, rate) = enough.or(rates.min_by(|a, b| a.1.total_cmp(&b.1)))?;
    Some((row, rate <= target))
}

/// What holds back the best `row`, if it is the switch.
fn limit(args: &Args, row: &Row) -> &'static str {
    if row.writes_per_second > NEAR_CAP * args.max_writes_per_second.get() as f64 {
        " The cap on writes stands in the way: watch for longer, or raise --max-writes-per-second."
    } else if row.entries as f64 >= NEARLY_FULL * row.capacity as f64 {
        " The capacity stands in the way: try a larger --capacity."
    } else {
        ""
    }
}

fn configuration(args: &Args, capacity: usize, table: u32, default_gateways: &[IpAddr]) -> String {
    let usable = default_gateways.iter().filter_map(|it| parse_miss_next_hop(&it.to_string()).ok());
    let mut usable = Vec::from_iter(usable);
    usable.dedup_by_key(|gateway| gateway.is_ipv4());
    let miss_next_hops = match usable.is_empty() {
        true => "# miss_next_hops = [] needs the gateways of the default routes; the main table has none.\n\
# Without them only whole routes are cached, which miss more than was measured.".into(),
        false => format!("miss_next_hops = {}", Value::from(Vec::from_iter(usable.iter().map(IpAddr::to_string)))),
    };
    format!(
        "{}{miss_next_hops}\npin_communities = [\"blackhole\"]\n\n[routes]\nkernel_table = {table}\n\n[kernel]\n\n{}\n[http]\nlisten = \"{}\"\n",
        args.cache_section(capacity),
        args.sampler_section(),
        args.http
            .filter(|http| http.0.port() > 0)
            .map_or("127.0.0.1:9653".into(), |http| http.0.to_string())
    )
}
