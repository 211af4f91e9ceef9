//! The daemon's configuration for an answer.

use std::fmt;

use super::{Plan, Run};
use crate::policy::Settings;
use crate::switch::EntryKind;

/// The daemon's `[cache]` section that does what a run did.
pub struct Section<'a>(pub &'a Run, pub &'a Plan);

impl fmt::Display for Section<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self(run, plan) = *self;
        let kind = plan.policies.iter().find(|kind| kind.name == run.policy);
        write!(f, "[cache]\ncapacity = {}\npolicy = \"{}\"\n", run.capacity, run.policy)?;
        let cap = if run.is_alpha_auto { plan.write_budget } else { plan.controls.max_writes };
        let pins: Vec<_> = plan.controls.pins.iter().map(|pin| format!("\"{pin}\"")).collect();
        let learns = kind.is_some_and(|kind| kind.learns());
        let has_delay = learns && !plan.write_delay.is_zero();
        let alpha = if run.is_alpha_auto { "\"auto\"".into() } else { run.alpha.to_string() };
        let keys = [
            ("alpha", Some(alpha)),
            ("max_writes_per_second", cap.map(|cap| cap.to_string())),
            ("entries", (learns && run.entries == EntryKind::Routes).then(|| "\"routes\"".into())),
            ("write_delay", has_delay.then(|| format!("\"{:?}\"", plan.write_delay))),
            ("ipv6_slots", (plan.ipv6_slots > 1).then(|| plan.ipv6_slots.to_string())),
            (
                "interval",
                (plan.interval != Settings::DEFAULT_INTERVAL).then(|| plan.interval.to_string()),
            ),
            ("sample_seed", plan.sample_seed.map(|seed| seed.to_string())),
            ("pins", (!pins.is_empty()).then(|| format!("[{}]", pins.join(", ")))),
        ];
        for (key, value) in keys {
            value.map_or(Ok(()), |value| writeln!(f, "{key} = {value}"))?;
        }
        if kind.is_some_and(|kind| kind.needs.punts) && run.entries == EntryKind::Any {
            writeln!(f, "# Without OpenFlow, also set miss_next_hops.")?;
        }
        Ok(())
    }
}
