//! The topology as a picture: the members on a circle, and each link as thick as its load.

use std::f64::consts::{PI, TAU};

use maud::{Markup, html};

use crate::fabric::Topology;
use crate::replay::FabricRun;

const CENTRE: (f64, f64) = (220.0, 150.0);
const RADIUS: f64 = 110.0;
/// With more members their names would overlap, and show only on hover.
const MOST_NAMED: usize = 24;
const LONGEST_NAME: usize = 13;

/// `share` puts a number of packets in words.
pub fn map(topology: &Topology, run: &FabricRun, share: impl Fn(u64) -> String) -> Markup {
    let count = topology.len();
    let place = |member: usize, radius: f64| {
        let (sin, cos) = (TAU * (member as f64 + 0.5) / count as f64 - PI).sin_cos();
        ((CENTRE.0 + radius * sin).round(), (CENTRE.1 - radius * cos).round())
    };
    let busiest = run.links.iter().map(|link| link.detours).max().unwrap_or(0).max(1) as f64;
    html! {
        svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 440 320" role="img" aria-label="the members and their links" font-size="13" {
            @for (link, own) in topology.links.iter().zip(&run.links) {
                @let [from, to] = link.ends.map(|end| place(end, RADIUS));
                line x1=(from.0) y1=(from.1) x2=(to.0) y2=(to.1) stroke="#56b4e9"
                    stroke-width=(format!("{:.1}", 1.0 + 24.0 / count.max(4) as f64 * own.detours as f64 / busiest))
                    stroke-dasharray=[(own.detours == 0).then_some("3 4")] {
                    title { (own.between.join(" – ")) " carries " (share(own.detours)) }
                }
            }
            @for (index, (member, own)) in topology.members.iter().zip(&run.switches).enumerate() {
                @let ((x, y), (text_x, text_y)) = (place(index, RADIUS), place(index, RADIUS + 17.0));
                circle cx=(x) cy=(y) r=((300 / count).clamp(2, 9)) stroke="#0072b2" stroke-width="2"
                    fill=(if member.is_ingress { "#0072b2" } else { "#fff" }) {
                    title { (member.name) " forwards " (share(own.hits)) }
                }
                @if count <= MOST_NAMED {
                    @let anchor = if text_x < CENTRE.0 { "end" } else if text_x > CENTRE.0 { "start" } else { "middle" };
                    text x=(text_x) y=(text_y + 4.0) text-anchor=(anchor) {
                        (String::from_iter(member.name.chars().take(LONGEST_NAME)))
                        @if member.name.chars().count() > LONGEST_NAME { "…" }
                    }
                }
            }
            text x="220" y="312" text-anchor="middle" fill="#555" {
                "Thick links carry more. Hollow members take no outside traffic."
            }
        }
    }
}
