//! A replay as one HTML page: the answer first, then the evidence.

use maud::{Markup, html};

use super::answer::{headline, verdict};
use super::number::{percent, thousands};
use super::page::{figure, page, table};
use super::plots::{self, History};
use super::text::{RUN_HEADER, run_row, summary, table_notes};
use crate::cache::MissedRoute;
use crate::replay::{Goal, Results, Run};

/// `sources` are the inputs: what each is, and its name.
pub fn html_report(results: &Results, goal: &Goal, sources: &[(&str, String)]) -> String {
    let body = html! {
        p.lead { (headline(goal)) }
        dl { @for answer in &goal.answers { dt { (answer.policy) } dd { (verdict(answer)) } } }
        @for warning in &results.input.warnings { p.warning { "Warning: " (warning) } }
        p.note { (summary(&results.input)) }

        h2 { "What each capacity brings" }
        p.note {
            "A miss is a packet that the switch does not forward by itself. "
            "A write adds, changes or removes one entry."
        }
        .charts {
            (figure("Miss rate", &plots::miss_rate(results, goal.miss_rate)))
            (figure("Write rate", &plots::write_rate(results)))
            (figure("Cost", &plots::cost(results)))
            (figure("Entries used", &plots::entries(results)))
        }
        @if let Some(best) = goal.best() {
            (over_time(results, best.run.capacity))
            (most_missed(results, &best.run))
        }

        h2 { "All runs" }
        (table(RUN_HEADER, results.runs.iter().map(|run| run_row(run, &results.input))))
        p.note { (table_notes(results)) }

        h2 { "Inputs" }
        dl { @for (what, name) in sources { dt { (what) } dd { (name) } } }
        p.note { "Made by rulecache " (env!("CARGO_PKG_VERSION")) "." }
    };
    page("How large a table does this traffic need?", body).into_string()
}

/// The chart of miss rates, as a file of its own.
pub fn miss_rate_svg(results: &Results, goal: &Goal) -> String {
    plots::miss_rate(results, goal.miss_rate).svg().into_string() + "\n"
}

fn over_time(results: &Results, capacity: usize) -> Markup {
    html! {
        @if let Some(timeline) = &results.timeline {
            @let history = History { results, timeline, capacity };
            h2 { "Over time, at a capacity of " (thousands(capacity)) }
            p.note { "From the cold start on. ▼ marks flushes, where Tree Caching starts afresh." }
            .charts {
                (figure("Misses", &history.misses()))
                (figure("Occupancy", &history.occupancy()))
            }
        }
    }
}

fn most_missed(results: &Results, best: &Run) -> Markup {
    let header = ["route", "misses", "of all misses", "more-specifics"];
    let row = |run: &Run, route: &MissedRoute| {
        [
            route.prefix.map_or("no route".into(), |prefix| prefix.to_string()),
            thousands(route.misses),
            percent(Some(route.misses as f64 / run.measured_misses.max(1) as f64)),
            thousands(route.more_specifics),
        ]
    };
    html! {
        h2 { "Most-missed routes, at a capacity of " (thousands(best.capacity)) }
        p.note { "A policy that caches whole routes must install a route's more-specifics with it." }
        @for run in results.runs.iter().filter(|run| run.capacity == best.capacity) {
            details open[run.policy == best.policy] {
                summary { (run.policy) }
                @if run.most_missed.is_empty() {
                    p { "No miss was measured." }
                } @else {
                    (table(header, run.most_missed.iter().map(|route| row(run, route))))
                }
            }
        }
    }
}
