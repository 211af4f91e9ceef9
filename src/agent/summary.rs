//! The status in words and rows, which the terminal and the status page share.

use crate::report::{percent, significant, thousands};
use crate::status::{
    Explanation, Rates, SessionStatus, Status, SwitchExplanation, SwitchStatus, word,
};

pub const NO_SWITCH: &str = "No switch is connected.";

const SHOWN_INTERFACES: usize = 16;

/// A header and its rows.
pub type Sheet<const N: usize> = ([&'static str; N], Vec<[String; N]>);

pub fn duration(seconds: u64) -> String {
    let (days, hours, minutes) = (seconds / 86_400, seconds / 3600 % 24, seconds / 60 % 60);
    match (days, hours, minutes) {
        (0, 0, 0) => format!("{seconds} s"),
        (0, 0, _) => format!("{minutes} min"),
        (0, ..) => format!("{hours} h {minutes} min"),
        _ => format!("{days} d {hours} h"),
    }
}

pub fn headline(status: &Status) -> String {
    let partial = if status.table_complete { "" } else { " so far (waiting for a feed)" };
    format!("{} routes{partial}, up {}", thousands(status.routes), duration(status.uptime_seconds))
}

/// The state comes early, so that a narrow screen shows it.
pub fn switches(status: &Status) -> Sheet<7> {
    let rows = status.switches.iter().map(|switch| {
        let rate =
            |of: fn(Rates) -> f64| switch.recent.map_or("n/a".into(), |it| significant(of(it), 3));
        let remark = switch.drain.map(word).or(switch.throttled.then(|| "throttled".into()));
        [
            switch.name.clone(),
            word(switch.state) + &remark.map(|remark| format!(", {remark}")).unwrap_or_default(),
            percent(switch.recent.and_then(|it| it.hit_rate)),
            rate(|it| it.misses_per_second),
            rate(|it| it.writes_per_second),
            thousands(switch.entries),
            thousands(switch.capacity),
        ]
    });
    (["switch", "state", "hit rate", "misses/s", "writes/s", "entries", "capacity"], rows.collect())
}

pub fn switches_note(status: &Status) -> String {
    let policy = status.switches.first().map_or("", |switch| &switch.policy);
    let watching = "\nThe watch rows show what each capacity would achieve; they write nothing.";
    let is_watching = status.switches.iter().any(|switch| switch.target == "watch");
    format!(
        "Rates are those of the last minute, with the policy {policy}.{}",
        if is_watching { watching } else { "" }
    )
}

/// The counts since each switch connected, or since the start.
pub fn totals(status: &Status) -> Sheet<6> {
    let rows = status.switches.iter().map(|SwitchStatus { name, alpha, counters, .. }| {
        let counts = [counters.hits, counters.misses, counters.shed, counters.writes(), *alpha];
        let [hits, misses, shed, writes, alpha] = counts.map(thousands);
        [name.clone(), hits, misses, shed, writes, alpha]
    });
    (["in all", "hits", "misses", "shed", "writes", "α now"], rows.collect())
}

/// The shares are of all packets that have left the fabric or missed.
pub fn members(status: &Status) -> Sheet<7> {
    let members = status.fabric.iter().flat_map(|fabric| &fabric.members);
    let counters = |name: &str| {
        status.switches.iter().find(|it| it.name == name).map(|it| it.counters).unwrap_or_default()
    };
    let all: f64 = members
        .clone()
        .map(|it| counters(&it.name))
        .map(|it| it.hits as f64 + it.misses as f64)
        .sum();
    let rows = members.map(|it| {
        let own = counters(&it.name);
        let [hits, detours, misses] = [own.hits, own.detours, own.misses]
            .map(|it| percent((all > 0.0).then(|| it as f64 / all)));
        [
            it.name.clone(),
            word(it.state),
            thousands(it.slices),
            thousands(it.detoured_slices),
            hits,
            detours,
            misses,
        ]
    });
    (
        ["member", "state", "slices owned", "slices detoured", "forwards", "detours", "misses"],
        rows.collect(),
    )
}

pub fn links(status: &Status) -> Sheet<4> {
    let rows = status.fabric.iter().flat_map(|fabric| &fabric.links).map(|it| {
        [
            it.between.join(" – "),
            if it.up { "up" } else { "down" }.into(),
            significant(it.cost, 6),
            thousands(it.detours),
        ]
    });
    (["link", "state", "cost", "detours"], rows.collect())
}

pub fn slices(status: &Status) -> Sheet<2> {
    let slices = status.fabric.iter().flat_map(|fabric| &fabric.slices);
    (["slice", "owner"], slices.map(|it| [it.prefix.clone(), it.owners.join(", ")]).collect())
}

/// Each router's session, with its AS and its role.
fn sessions(status: &Status) -> impl Iterator<Item = (&SessionStatus, String, String)> {
    let peers = status.peers.iter().map(|peer| {
        (
            &peer.session,
            peer.asn.to_string(),
            if peer.announce { "receiver" } else { "feed" }.into(),
        )
    });
    peers.chain(status.bmp.iter().map(|sender| {
        (&sender.session, String::new(), format!("BMP {}", sender.view.map_or("feed".into(), word)))
    }))
}

pub fn peers(status: &Status) -> Sheet<7> {
    let rows = sessions(status).map(|(session, asn, role)| {
        let up = session.established_seconds.map(duration).unwrap_or_default();
        let (prefixes, updates) = (thousands(session.prefixes), thousands(session.updates));
        [session.address.to_string(), asn, role, word(session.state), up, prefixes, updates]
    });
    let feeds = status.feeds.iter().map(|feed| {
        let up = feed.established_seconds.map(duration).unwrap_or_default();
        let (prefixes, updates) = (thousands(feed.prefixes), thousands(feed.updates));
        let role = format!("{} feed", feed.kind);
        [feed.name.clone(), String::new(), role, word(feed.state), up, prefixes, updates]
    });
    (
        ["neighbour", "AS", "role", "state", "for", "prefixes", "updates"],
        feeds.chain(rows).collect(),
    )
}

pub fn peer_failures(status: &Status) -> impl Iterator<Item = String> {
    let down = sessions(status).filter(|(session, ..)| session.established_seconds.is_none());
    down.filter_map(|(session, ..)| {
        Some(format!("{}: {}", session.address, session.last_error.as_ref()?))
    })
}

/// The busiest of those that sampled packets have entered by.
pub fn interfaces(status: &Status) -> Sheet<6> {
    let rows = status.samples.iter().flat_map(|source| {
        let all: f64 = source.interfaces.iter().map(|it| it.packets as f64).sum();
        source.interfaces.iter().take(SHOWN_INTERFACES).map(move |it| {
            [
                it.name
                    .clone()
                    .or(it.index.map(|index| index.to_string()))
                    .unwrap_or("unknown".into()),
                it.sender.to_string(),
                source.service.clone(),
                thousands(it.packets),
                percent(Some(it.packets as f64 / all)),
                if it.is_counted { "yes" } else { "no" }.into(),
            ]
        })
    });
    (["interface", "of", "source", "packets in", "share", "counted"], rows.collect())
}

pub fn samples(status: &Status) -> Sheet<9> {
    let rows = status.samples.iter().map(|source| {
        let ago = |seconds| format!("{} ago", duration(seconds));
        [
            source.service.clone(),
            source.seconds_since_sample.map_or("never".into(), ago),
            source
                .counts
                .sampling_rate
                .map(|rate| format!("1 in {}", thousands(rate)))
                .unwrap_or_default(),
            thousands(source.datagrams),
            thousands(source.counts.samples),
            thousands(source.counts.lost),
            thousands(source.denied),
            thousands(source.counts.malformed),
            thousands(source.counts.without_template),
        ]
    });
    let header = [
        "source",
        "last sample",
        "rate",
        "datagrams",
        "samples",
        "lost",
        "denied",
        "malformed",
        "no template",
    ];
    (header, rows.collect())
}

pub fn route(Explanation { address, route, .. }: &Explanation) -> String {
    let Some(route) = route else { return format!("{address} has no route.") };
    let via = route.next_hop.as_ref().map(|hop| format!(" via {hop}")).unwrap_or_default();
    let (prefix, inside) = (&route.prefix, thousands(route.routes_inside));
    format!("{address} follows {prefix}{via}; more-specific routes in it: {inside}")
}

/// What becomes of the address, each outcome once with the switches that it holds for.
pub fn verdicts(explanation: &Explanation) -> Vec<(String, String)> {
    let mut all: Vec<(String, String)> = Vec::new();
    for switch in &explanation.switches {
        let last = explanation.switches.iter().find(|it| Some(&it.name) == switch.way.last());
        let verdict = match (&switch.way[..], last) {
            ([_, others @ ..], Some(last)) if !others.is_empty() => {
                format!("detours to {}; there: {}", others.join(", then to "), verdict(last))
            }
            _ => verdict(switch),
        };
        match all.iter_mut().find(|(_, known)| *known == verdict) {
            Some((names, _)) => *names += &format!(", {}", switch.name),
            None => all.push((switch.name.clone(), verdict)),
        }
    }
    all
}

fn verdict(switch: &SwitchExplanation) -> String {
    let cached = match (&switch.entry, &switch.reason) {
        (Some(entry), _) if switch.cached => format!("cached as {entry}"),
        (_, Some(reason)) => format!("not cached: {reason}"),
        _ => "not cached".into(),
    };
    // Without OpenFlow the way follows from that.
    if switch.datapath_id.is_some() { format!("{}; {cached}", switch.forwarding) } else { cached }
}
