//! The status as Prometheus metrics.

use std::fmt;

use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, MetricEncoder, text};
use prometheus_client::metrics::MetricType::{self, Counter, Gauge};
use prometheus_client::registry::Registry;

use crate::site::MemberState;
use crate::status::{
    FeedStatus, LinkStatus, MemberStatus, PeerStatus, SampleStatus, SenderStatus, Status,
    SwitchStatus,
};

pub const CONTENT_TYPE: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

/// A name, a type, a line of help and how to read the value.
type Metric<T> = (&'static str, MetricType, &'static str, fn(&T) -> u64);

const OF_AGENT: &[Metric<Status>] = &[
    ("dropped_log_lines", Counter, "Lines that standard error has not taken", |s| {
        s.dropped_log_lines
    }),
    ("routes", Gauge, "Routes in the full table", |s| s.routes as u64),
    ("table_complete", Gauge, "0 while BGP is filling the table", |s| s.table_complete.into()),
    ("switches", Gauge, "Switches, targets and watched capacities", |s| s.switches.len() as u64),
    ("problems", Gauge, "Problems that /healthz lists", |s| s.problems.len() as u64),
];

const OF_SWITCH: &[Metric<SwitchStatus>] = &[
    ("capacity", Gauge, "Slots that the policy may fill", |s| s.capacity as u64),
    ("alpha", Gauge, "The cost of a write in use", |s| s.alpha),
    ("entries", Gauge, "Entries of the policy", |s| s.entries as u64),
    ("pinned", Gauge, "Routes that are pinned", |s| s.pinned as u64),
    ("throttled", Gauge, "1 while the cap holds writes back", |s| s.throttled.into()),
    ("pending_writes", Gauge, "Writes not yet confirmed", |s| s.pending_writes as u64),
    ("oldest_write_seconds", Gauge, "The age of the oldest unconfirmed write", |s| {
        s.oldest_write_seconds
    }),
    ("unresolved_next_hops", Gauge, "Silent neighbours", |s| s.unresolved_next_hops as u64),
    ("hits", Counter, "Packets that the switch handled", |s| s.counters.hits),
    ("misses", Counter, "Packets that it did not", |s| s.counters.misses),
    ("detours", Counter, "Packets that it sent to another member", |s| s.counters.detours),
    ("shed", Counter, "Misses dropped under overload", |s| s.counters.shed),
    ("unweighed", Counter, "Misses kept from the policy", |s| s.counters.unweighed),
    ("unrouted", Counter, "Misses without a route", |s| s.counters.unrouted),
    ("unresolved", Counter, "Misses whose next hop was unresolved", |s| s.counters.unresolved),
    ("to_holes", Counter, "Misses whose route was a hole", |s| s.counters.to_holes),
    ("discarded", Counter, "Malformed messages and odd packet-ins", |s| s.counters.discarded),
    ("installs", Counter, "Entries installed", |s| s.counters.installs),
    ("evictions", Counter, "Entries evicted", |s| s.counters.evictions),
    ("rewrites", Counter, "Entries rewritten", |s| s.counters.rewrites),
    ("flushes", Counter, "Phases of Tree Caching ended", |s| s.counters.flushes),
    ("refusals", Counter, "Writes that the switch refused", |s| s.counters.refusals),
];

const OF_MEMBER: &[Metric<MemberStatus>] = &[
    ("member_up", Gauge, "1 while it takes part in the fabric", |m| {
        (!matches!(m.state, MemberState::Away | MemberState::CutOff)).into()
    }),
    ("slices", Gauge, "Slices that it owns", |m| m.slices as u64),
    ("detoured_slices", Gauge, "Slices that it has a detour for", |m| m.detoured_slices as u64),
];

/// With its place in the configuration, since two members may have several.
const OF_LINK: &[Metric<(usize, LinkStatus)>] = &[
    ("link_up", Gauge, "1 while detours can take it", |(_, l)| l.up.into()),
    ("link_detours", Counter, "Packets that it has carried", |(_, l)| l.detours),
];

const OF_PEER: &[Metric<PeerStatus>] = &[
    ("bgp_up", Gauge, "1 while established", |p| p.session.established_seconds.is_some().into()),
    ("bgp_prefixes", Gauge, "Paths held from the neighbour", |p| p.session.prefixes as u64),
    ("bgp_rejected_prefixes", Gauge, "Its rejected paths", |p| p.session.rejected_prefixes as u64),
    ("bgp_updates", Counter, "UPDATE messages received", |p| p.session.updates),
    ("bgp_malformed_updates", Counter, "Malformed ones among them", |p| {
        p.session.malformed_updates
    }),
    ("bgp_sessions", Counter, "Sessions established", |p| p.session.sessions),
];

const OF_SENDER: &[Metric<SenderStatus>] = &[
    ("bmp_up", Gauge, "1 while the router is connected", |s| {
        s.session.established_seconds.is_some().into()
    }),
    ("bmp_prefixes", Gauge, "Paths held from the router", |s| s.session.prefixes as u64),
    ("bmp_rejected_prefixes", Gauge, "Its rejected paths", |s| s.session.rejected_prefixes as u64),
    ("bmp_updates", Counter, "UPDATE messages used", |s| s.session.updates),
    ("bmp_sessions", Counter, "Sessions established", |s| s.session.sessions),
];

const OF_FEED: &[Metric<FeedStatus>] = &[
    ("feed_up", Gauge, "1 while its table is complete", |f| f.established_seconds.is_some().into()),
    ("feed_prefixes", Gauge, "Routes held from it", |f| f.prefixes as u64),
    ("feed_updates", Counter, "Route changes taken from it", |f| f.updates),
    ("feed_readings", Counter, "Times that its whole table has come", |f| f.readings),
];

const OF_SOURCE: &[Metric<SampleStatus>] = &[
    ("sample_datagrams", Counter, "Datagrams received", |s| s.datagrams),
    ("samples", Counter, "Flow samples and records taken", |s| s.counts.samples),
    ("sampled_packets", Counter, "Packets that they stand for", |s| s.counts.packets),
    ("samples_lost", Counter, "Datagrams lost on the way", |s| s.counts.lost),
    ("samples_denied", Counter, "Datagrams from senders not allowed", |s| s.denied),
    ("samples_malformed", Counter, "Malformed datagrams", |s| s.counts.malformed),
    ("samples_without_template", Counter, "Data before its template", |s| {
        s.counts.without_template
    }),
    ("samples_without_rate", Counter, "Records before their rate", |s| s.counts.without_rate),
    ("samples_without_packets", Counter, "Records that count no packets", |s| {
        s.counts.without_packets
    }),
    ("samples_without_destination", Counter, "Records with only a client and a server", |s| {
        s.counts.without_destination
    }),
    ("samples_discarded", Counter, "Samples of discarded packets", |s| s.counts.discarded),
    ("samples_at_egress", Counter, "Samples that repeat ingress", |s| s.counts.at_egress),
    ("samples_elsewhere", Counter, "Samples of other interfaces", |s| s.counts.elsewhere),
    ("longest_record_seconds", Gauge, "The longest time that a flow record covered", |s| {
        s.counts.longest_record_seconds
    }),
];

pub fn encode(status: Status) -> Result<String, fmt::Error> {
    let mut registry = Registry::with_prefix("rulecache");
    registry.register_collector(Box::new(status));
    let mut out = String::new();
    text::encode(&mut out, &registry)?;
    Ok(out)
}

impl Collector for Status {
    fn encode(&self, mut encoder: DescriptorEncoder<'_>) -> fmt::Result {
        for (name, kind, help, value) in OF_AGENT {
            sample(encoder.encode_descriptor(name, help, None, *kind)?, *kind, value(self))?;
        }
        let help = "The longest turn of the loop in the last minute or two";
        let mut turn = encoder.encode_descriptor("longest_turn_seconds", help, None, Gauge)?;
        turn.encode_gauge(&self.longest_turn_seconds)?;
        labelled(&mut encoder, OF_SWITCH, &self.switches, |s| ("switch", s.name.clone()))?;
        if let Some(fabric) = &self.fabric {
            labelled(&mut encoder, OF_MEMBER, &fabric.members, |m| ("switch", m.name.clone()))?;
            let links: Vec<_> = (1..).zip(fabric.links.iter().cloned()).collect();
            labelled(&mut encoder, OF_LINK, &links, |(number, l)| {
                ("link", format!("{number}/{}", l.between.join("/")))
            })?;
        }
        labelled(&mut encoder, OF_SOURCE, &self.samples, |s| ("source", s.service.clone()))?;
        labelled(&mut encoder, OF_FEED, &self.feeds, |f| ("feed", f.kind.clone()))?;
        labelled(&mut encoder, OF_SENDER, &self.bmp, |s| {
            ("sender", format!("{}/{}", s.session.address, s.name))
        })?;
        labelled(&mut encoder, OF_PEER, &self.peers, |p| {
            ("neighbor", p.session.address.to_string())
        })
    }
}

fn labelled<T>(
    encoder: &mut DescriptorEncoder<'_>,
    metrics: &[Metric<T>],
    subjects: &[T],
    label: impl Fn(&T) -> (&'static str, String),
) -> fmt::Result {
    for (name, kind, help, value) in metrics {
        let mut family = encoder.encode_descriptor(name, help, None, *kind)?;
        for subject in subjects {
            let labels = [label(subject)];
            sample(family.encode_family(&labels)?, *kind, value(subject))?;
        }
    }
    Ok(())
}

fn sample(mut encoder: MetricEncoder<'_>, kind: MetricType, value: u64) -> fmt::Result {
    match kind {
        Counter => encoder.encode_counter::<[(&str, &str); 0], _, u64>(&value, None),
        _ => encoder.encode_gauge(&value),
    }
}
