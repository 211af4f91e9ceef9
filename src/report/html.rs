//! A replay as one HTML page: the answer first, then the evidence.

use maud::{Markup, html};

use super::answer::{about_entries, advice, alpha, caution, headline, label, section, verdict};
use super::number::{percent, thousands};
use super::page::{figure, page, sheet};
use super::plots::{History, Sweep};
use super::text::{assumptions, run_sheet, summary, table_notes};
use crate::cache::MissedRoute;
use crate::replay::{Goal, Plan, Results, Run};

/// `sources` are the inputs: what each is, and its name.
pub fn html_report(
    results: &Results,
    plan: &Plan,
    goal: &Goal,
    sources: &[(&str, String)],
) -> String {
    let names: Vec<_> = sources.iter().map(|(what, name)| format!("the {what} {name}")).collect();
    let charts = Sweep { results, goal };
    let body = html! {
        p.lead { (headline(goal)) }
        p { "For " (names.join(", ")) ". " (assumptions(&results.input)) }
        dl { @for answer in &goal.answers { dt { (label(answer)) } dd { (verdict(answer, goal)) } } }
        @for text in about_entries(goal, results) { p { (text) } }
        @for obstacle in goal.obstacles(results) { p { (advice(&obstacle)) } }
        @if let Some(doubt) = goal.doubt(results) { p.warning { (caution(doubt)) } }
        @if let Some(section) = section(goal, plan) { pre { (section) } }
        @for warning in &results.input.warnings { p.warning { "Warning: " (warning) } }
        p.note { (summary(&results.input)) }

        h2 { "What each capacity brings" }
        p.note {
            "A miss is a packet that the switch does not forward by itself. "
            "A write adds, changes or removes one entry."
            @if !results.has_one_alpha() {
                " Each policy is shown at the α of its answer: "
                (goal.answers.iter().map(|it| format!("{} at {}", it.policy, alpha(&it.run))).collect::<Vec<_>>().join(", ")) "."
            }
        }
        .charts {
            (figure("Miss rate", &charts.miss_rate()))
            (figure("Write rate", &charts.write_rate()))
            (figure("Cost", &charts.cost()))
            (figure("Entries used", &charts.entries()))
        }
        @if let Some(best) = goal.best().or(goal.answers.first()) {
            (over_time(charts, best.run.capacity))
            (most_missed(charts, &best.run))
        }

        h2 { "All runs" }
        (sheet(run_sheet(results)))
        p.note { (table_notes(results)) }

        (inputs(sources))
    };
    page("How large a table does this traffic need?", body).into_string()
}

/// How every report ends.
pub(super) fn inputs(sources: &[(&str, String)]) -> Markup {
    html! {
        h2 { "Inputs" }
        dl { @for (what, name) in sources { dt { (what) } dd { (name) } } }
        p.note { "Made by rulecache " (env!("CARGO_PKG_VERSION")) "." }
    }
}

/// The chart of miss rates, as a file of its own.
pub fn miss_rate_svg(results: &Results, goal: &Goal) -> String {
    Sweep { results, goal }.miss_rate().svg().into_string() + "\n"
}

fn over_time(sweep: Sweep<'_>, capacity: usize) -> Markup {
    html! {
        @if let Some(timeline) = &sweep.results.timeline {
            @let history = History { sweep, timeline, capacity };
            h2 { "Over time, at a capacity of " (thousands(capacity)) }
            p.note { "From the cold start on. ▼ marks flushes, where Tree Caching starts afresh." }
            .charts {
                (figure("Misses", &history.misses()))
                (figure("Occupancy", &history.occupancy()))
            }
        }
    }
}

fn most_missed(sweep: Sweep<'_>, best: &Run) -> Markup {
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
        @for (_, run) in sweep.at(best.capacity) {
            details open[run.policy == best.policy] {
                summary { (run.policy) }
                @if run.most_missed.is_empty() {
                    p { "No miss was measured." }
                } @else {
                    (sheet((header, run.most_missed.iter().map(|route| row(run, route)))))
                }
            }
        }
    }
}
