//! The answer to "how large a table do I need?", in words.

use super::number::{percent, significant, thousands};
use super::text::{assumptions, wrapped};
use crate::replay::{Answer, Doubt, Goal, Obstacle, Plan, Results, Run, Section};
use crate::switch::EntryKind;

pub(super) const REFERENCE_ONLY: &str = " (reference only)";

fn wording(goal: &Goal) -> String {
    let writes = goal.write_rate.map(|most| format!(" within {} writes a second", thousands(most)));
    let misses = significant(goal.miss_rate * 100.0, 6);
    format!("a miss rate of at most {misses}%{}", writes.unwrap_or_default())
}

pub(super) fn alpha(run: &Run) -> String {
    let alpha = thousands(run.alpha);
    if run.is_alpha_auto {
        format!("α = auto (it came to {alpha})")
    } else {
        format!("α = {alpha}")
    }
}

fn writes(run: &Run) -> String {
    significant(run.mean_writes_per_second.unwrap_or(0.0), 2)
}

pub(super) fn headline(goal: &Goal) -> String {
    match goal.best() {
        Some(Answer { policy, capacity: Some(slots), run, .. }) => format!(
            "A capacity of {} is enough for {}, with {policy} at {}.",
            thousands(slots),
            wording(goal),
            alpha(run)
        ),
        Some(answer) if answer.run.miss_rate.is_some() => {
            format!("No capacity tried has {}.", wording(goal))
        }
        Some(_) => {
            format!("No packet was measured, so no capacity is known to have {}.", wording(goal))
        }
        None => {
            "Only references were tried, which know more than a daemon can. Add a policy such as \
                 tc-lazy or adaptive."
                .into()
        }
    }
}

pub(super) fn label(answer: &Answer) -> String {
    format!("{}{}", answer.policy, if answer.is_reference { REFERENCE_ONLY } else { "" })
}

pub(super) fn verdict(answer: &Answer, goal: &Goal) -> String {
    let Answer { run, capacity, .. } = answer;
    let (slots, rate) = (thousands(run.capacity), percent(run.miss_rate));
    let with = answer.alpha.map(|_| format!(" with {}", alpha(run))).unwrap_or_default();
    match (capacity, run.miss_rate) {
        (Some(_), _) => format!("the smallest that meets it is {slots}, missing {rate}{with}"),
        (None, None) => "not measured".into(),
        _ if !goal.allows_writes(run) => {
            format!("every run writes too much; at least {} a second", writes(run))
        }
        _ => format!("no capacity tried meets it; at best {rate}, at {slots}{with}"),
    }
}

pub(super) fn advice(obstacle: &Obstacle<'_>) -> String {
    let at = |run: &Run| {
        format!("{} at {} slots and {}", run.policy, thousands(run.capacity), alpha(run))
    };
    match *obstacle {
        Obstacle::WriteRate(run) => format!(
            "The write rate stands in the way: {} needs {} writes a second to miss {}. Try more slots, \
             other values of --alpha, or a switch that writes faster.",
            at(run),
            writes(run),
            percent(run.miss_rate)
        ),
        Obstacle::Alpha(run) => format!(
            "α stands in the way: {} fills only {} of them. Try a lower --alpha, which brings more writes.",
            at(run),
            thousands(run.peak_entries)
        ),
        Obstacle::ShortCapture(run) => format!(
            "The capture may be too short, so that first packets weigh too much: {} misses {} in all, and \
             {} toward the end. Try a longer capture and --warmup.",
            run.policy,
            percent(run.miss_rate),
            percent(run.late_miss_rate)
        ),
        Obstacle::Capacity(run) => {
            format!(
                "The capacity stands in the way: {} fills them. Try a larger --capacity.",
                at(run)
            )
        }
        Obstacle::Unrouted(share) => format!(
            "Packets without a route stand in the way: they are {} of all, and always miss. Check that \
             the table is that of this traffic's router.",
            percent(Some(share))
        ),
        Obstacle::WriteCap(run, cap) => format!(
            "The cap on writes stands in the way: {} makes {} of the {} a second that it may. Try a \
             higher cap, if the switch can write faster.",
            at(run),
            writes(run),
            thousands(cap)
        ),
        Obstacle::Sampling(run) => format!(
            "The sampling rate stands in the way: {} has had a sample for only {} entries. Try sampling \
             more packets.",
            at(run),
            thousands(run.final_entries.saturating_sub(run.guesses))
        ),
        Obstacle::NoFilling(run) => format!(
            "With a fixed α, {} leaves slots empty, and the first packets to each address miss. Try \
             --policy adaptive --alpha auto, which fills them.",
            run.policy
        ),
    }
}

/// Which kind of entries the answer takes, what the other would give, and whether the table fits whole.
pub(super) fn about_entries(goal: &Goal, results: &Results) -> Vec<String> {
    let Some(Answer { run, .. }) = goal.best() else { return Vec::new() };
    let name = |kind| match kind {
        EntryKind::Any => "any prefix as an entry",
        EntryKind::Routes => "only whole routes",
    };
    let of_other =
        match (goal.other.as_ref().filter(|other| other.run.entries != run.entries), run.entries) {
            (Some(other), _) => {
                let kind = name(other.run.entries);
                format!("If it takes {kind}, then with {} {}.", other.policy, verdict(other, goal))
            }
            (None, EntryKind::Any) => {
                "For one that takes only whole routes, try --entries routes.".into()
            }
            (None, EntryKind::Routes) => {
                "If it takes any prefix, --policy adaptive may need fewer slots.".into()
            }
        };
    let mut all = vec![format!("The switch is taken to hold {}. {of_other}", name(run.entries))];
    let most = results.runs.iter().map(|run| run.capacity).max().unwrap_or(0);
    let [aggregated, as_given] = results.input.table_slots;
    let held = "adaptive with α = auto holds it so, and no traffic needs watching";
    if run.entries == EntryKind::Routes && as_given <= most {
        all.push(format!("The table fits whole into {} slots: {held}.", thousands(as_given)));
    } else if aggregated <= most {
        let slots = thousands(aggregated);
        let kind = if run.entries == EntryKind::Any { "" } else { " that take any prefix" };
        all.push(format!("The aggregated table fits whole into {slots} slots{kind}: {held}."));
    }
    all
}

pub(super) fn caution(doubt: Doubt<'_>) -> String {
    let fact = match doubt {
        Doubt::Rising(run) => {
            format!("Toward the end {} missed {}", run.policy, percent(run.late_miss_rate))
        }
        Doubt::NeverFull(run) => format!(
            "At most {} entries were in use, and a table that is full may miss more",
            thousands(run.peak_entries)
        ),
    };
    format!("{fact}. Check this answer with a longer capture.")
}

/// The `[cache]` section for the best answer, if that meets the goal.
pub(super) fn section(goal: &Goal, plan: &Plan) -> Option<String> {
    goal.recommended().map(|run| Section(run, plan).to_string())
}

/// The whole, a line for each policy, and then what to try next or the configuration.
pub fn answer(goal: &Goal, results: &Results, plan: &Plan, width: usize) -> String {
    let line = |answer: &Answer| {
        let text = format!("{}: {}", label(answer), verdict(answer, goal));
        let options = textwrap::Options::new(width).initial_indent("  ").subsequent_indent("    ");
        format!("\n{}", textwrap::fill(&text, options))
    };
    let lines: String = goal.answers.iter().map(line).collect();
    let mut parts = vec![
        wrapped(&headline(goal), width) + &lines,
        wrapped(&assumptions(&results.input), width),
    ];
    parts.extend(about_entries(goal, results).iter().map(|text| wrapped(text, width)));
    parts.extend(goal.obstacles(results).iter().map(|obstacle| wrapped(&advice(obstacle), width)));
    parts.extend(goal.doubt(results).map(|doubt| wrapped(&caution(doubt), width)));
    parts.extend(section(goal, plan).map(|section| section.trim_end().into()));
    parts.join("\n\n")
}
