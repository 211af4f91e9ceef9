//! No device at all, for seeing what a capacity would achieve.

use std::collections::BTreeSet;
use std::num::NonZeroUsize;

use super::{Event, Profile, Report, Target, TargetSpec, Task, View};
use crate::config::{Config, MemberSpec, Problem, require};
use crate::site::SwitchKind;
use crate::status::SwitchState;
use crate::switch::{Capacity, Switch, Write};
use crate::table::{Table, Timestamp};

const MOST_WATCHED: usize = 32;

struct Watch {
    name: String,
    held: Switch,
    event: Option<Event>,
}

fn empty() -> Switch {
    Switch::new(Capacity { slots: usize::MAX, ipv6_slots: 1 })
}

/// Samples that have no target are watched, by default around the configured capacity.
pub fn specs(config: &Config, has_target: bool) -> Result<Vec<TargetSpec>, Problem> {
    let has_samples = config.has_samples();
    let listed = config.watch.as_ref().and_then(|watch| watch.get_ref().capacities.as_ref());
    let scaled =
        |quarters| config.cache.settings().capacity.slots.saturating_mul(quarters).div_ceil(4);
    let capacities = match listed {
        Some(listed) => listed.iter().map(|slots| slots.0).collect(),
        None if config.watch.is_none() && (has_target || !has_samples) => BTreeSet::new(),
        None => [1, 2, 4, 8, 16].map(scaled).into_iter().filter_map(NonZeroUsize::new).collect(),
    };
    if let Some(span) = config.watch.as_ref().map(|watch| watch.span()) {
        require(
            has_samples,
            span.clone(),
            "there is nothing to watch; add [sflow], [ipfix], [netflow] or [sampler]",
        )?;
        let is_few = (1..=MOST_WATCHED).contains(&capacities.len());
        require(is_few, span, &format!("expected 1 to {MOST_WATCHED} capacities"))?;
    }
    let spec = |capacity: NonZeroUsize| {
        let member = MemberSpec { cache: config.cache.resized(capacity), ..config.member(None) };
        let name = format!("watch-{capacity}");
        TargetSpec::new(name.clone(), member, move |_, _| {
            Ok(Watch { name: name.clone(), held: empty(), event: None })
        })
    };
    Ok(capacities.into_iter().map(spec).collect())
}

impl Target for Watch {
    fn profile(&self) -> Profile<'_> {
        Profile::new(&self.name, SwitchKind::Routes)
    }

    fn write(&mut self, writes: &[Write], _: &Table) {
        for write in writes {
            self.held.apply(write.without_route()).expect("its cache has made the same write");
        }
    }

    fn handle(&mut self, task: Task<'_>, _: Timestamp) {
        if let Task::ReadBack = task {
            (self.held, self.event) = (empty(), Some(Event::Found(Vec::new(), None)));
        }
    }

    fn next_event(&mut self) -> Option<Event> {
        self.event.take()
    }

    fn held(&mut self) -> Option<&mut Switch> {
        Some(&mut self.held)
    }

    fn report(&self, view: View<'_>, report: &mut Report, _: Timestamp) {
        report.switch.target = "watch".into();
        if view.entries.is_some() {
            report.switch.state = SwitchState::Watching;
        }
        report.problems.clear();
    }
}
