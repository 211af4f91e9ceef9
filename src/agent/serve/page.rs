//! The status page. It shares its frame and its charts with the report of a replay.

use maud::{Markup, html};

use super::history::{History, Step};
use crate::agent::summary::{self, Sheet};
use crate::report::chart::{Axis, Chart, Scale, Series};
use crate::report::page::{self, figure, page};
use crate::report::thousands;
use crate::status::{Explanation, Status};

/// With more lines, a chart has no colours left to tell them apart.
const MOST_CHARTED: usize = 7;
const MOST_NARROW_COLUMNS: usize = 4;

/// What was typed into the form, and the answer if that was an address.
pub struct Lookup {
    pub text: String,
    pub answer: Option<Explanation>,
}

pub fn render(status: &Status, history: &History, lookup: Option<&Lookup>) -> String {
    let body = html! {
        (health(status))
        p.lead { (summary::headline(status)) }
        @for warning in &status.warnings { p.warning { "Warning: " (warning) } }
        @if status.switches.is_empty() {
            p { (summary::NO_SWITCH) }
        } @else {
            (sheet(summary::switches(status)))
            p.note { (summary::switches_note(status)) }
        }
        @if let Some(fabric) = &status.fabric {
            h2 { "Fabric" }
            (sheet(summary::members(status)))
            p.note { "Shares of all packets since the members connected, with the placement " (fabric.placement.name()) "." }
            @if !fabric.links.is_empty() { (sheet(summary::links(status))) }
            @if !fabric.slices.is_empty() { details { summary { "Slices" } (sheet(summary::slices(status))) } }
        }
        (lookup_form(lookup))
        @if !status.switches.is_empty() {
            (charts(status, history))
            (most_missed(status))
        }
        @if !status.peers.is_empty() || !status.bmp.is_empty() {
            h2 { "BGP neighbours" }
            (sheet(summary::peers(status)))
            @for failure in summary::peer_failures(status) { p.note { (failure) } }
        }
        @if !status.samples.is_empty() {
            h2 { "Flow samples" }
            (sheet(summary::samples(status)))
            @if status.samples.iter().any(|source| !source.interfaces.is_empty()) {
                h2 { "Interfaces" }
                (sheet(summary::interfaces(status)))
            }
        }
        p.note {
            "rulecache " (status.version) ". Reload for new figures, or read "
            a href="status" { "JSON" } " or " a href="metrics" { "metrics" } "."
        }
    };
    page("rulecache", body).into_string()
}

fn health(status: &Status) -> Markup {
    html! {
        @if status.problems.is_empty() {
            .health.good #health { strong { "Healthy" } }
        } @else {
            .health.bad #health {
                strong { "Not healthy" }
                ul { @for problem in &status.problems { li { (problem) } } }
            }
        }
    }
}

/// On a narrow screen each row of a wide sheet becomes a card, and each cell shows its column's name.
fn sheet<const N: usize>(rows: Sheet<N>) -> Markup {
    html! { .status.cards[N > MOST_NARROW_COLUMNS] { (page::sheet(rows)) } }
}

fn lookup_form(lookup: Option<&Lookup>) -> Markup {
    html! {
        h2 { label for="address" { "Look up an address" } }
        form {
            input #address name="address" value=[lookup.map(|it| &it.text)] placeholder="198.51.100.7"
                spellcheck="false" required;
            button { "Look up" }
        }
        @match lookup {
            Some(Lookup { answer: Some(answer), .. }) => {
                p #answer { (summary::route(answer)) }
                dl { @for (names, verdict) in summary::verdicts(answer) { dt { (names) } dd { (verdict) } } }
            }
            Some(Lookup { text, .. }) => p.warning #answer { "“" (text) "” is not an IPv4 or IPv6 address." },
            None => {}
        }
    }
}

fn charts(status: &Status, history: &History) -> Markup {
    let charted = status.switches.iter().take(MOST_CHARTED);
    let all: Vec<_> = charted.map(|switch| (&switch.name, history.steps(&switch.name))).collect();
    let chart = |title, unit, value: fn(&Step) -> Option<f64>| {
        let point = |step: &Step| Some((step.seconds_ago as f64 / 60.0, value(step)?));
        let series = all.iter().map(|(name, steps)| Series {
            name: name.to_string(),
            points: steps.iter().filter_map(point).collect(),
            marks: Vec::new(),
        });
        let x = Axis { title: "minutes ago", unit: " min ago", scale: Scale::Backwards };
        Chart::new(x, Axis { title, unit, scale: Scale::Linear }, series)
    };
    html! {
        h2 { "The last hour" }
        @if status.switches.len() > MOST_CHARTED { p.note { "The charts show the first " (MOST_CHARTED) " switches." } }
        .charts {
            (figure("Hit rate", &chart("hits (% of packets)", "%", |step| Some(step.rates.hit_rate? * 100.0))))
            (figure("Misses", &chart("misses a second", " misses/s", |step| Some(step.rates.misses_per_second))))
            (figure("Occupancy", &chart("entries in the switch", " entries", |step| Some(step.entries as f64))))
            (figure("Writes", &chart("writes a second", " writes/s", |step| Some(step.rates.writes_per_second))))
        }
    }
}

fn most_missed(status: &Status) -> Markup {
    html! {
        h2 { "Most-missed routes" }
        p.note {
            "The counts halve every five minutes. "
            "A policy that caches whole routes must install a route's more-specifics with it."
        }
        @for (index, switch) in status.switches.iter().enumerate() {
            details open[index == 0] {
                summary { (switch.name) }
                @if switch.most_missed.is_empty() {
                    p { "Nothing has missed lately." }
                } @else {
                    (sheet((["route", "recent misses", "more-specifics"], switch.most_missed.iter().map(|route| [
                        route.prefix.clone().unwrap_or("no route".into()),
                        thousands(route.recent_misses),
                        thousands(route.routes_inside),
                    ]).collect())))
                }
            }
        }
    }
}
