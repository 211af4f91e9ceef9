//! The answer to "how large a table do I need?", in words.

use super::number::{percent, significant, thousands};
use crate::replay::{Answer, Goal};

fn wording(goal: &Goal) -> String {
    format!("a miss rate of at most {}%", significant(goal.miss_rate * 100.0, 6))
}

pub(super) fn headline(goal: &Goal) -> String {
    match goal.best() {
        Some(Answer { policy, capacity: Some(slots), .. }) => format!(
            "A capacity of {} is enough for {}, with {policy}.",
            thousands(slots),
            wording(goal)
        ),
        Some(answer) if answer.run.miss_rate.is_some() => {
            format!("No capacity tried has {}.", wording(goal))
        }
        _ => format!("No packet was measured, so no capacity is known to have {}.", wording(goal)),
    }
}

pub(super) fn verdict(answer: &Answer) -> String {
    let (slots, rate) = (thousands(answer.run.capacity), percent(answer.run.miss_rate));
    match (answer.capacity, answer.run.miss_rate) {
        (Some(_), _) => format!("the smallest that meets it is {slots}, missing {rate}"),
        (None, Some(_)) => format!("no capacity tried meets it; at best {rate}, at {slots}"),
        (None, None) => "not measured".into(),
    }
}

/// A line for the whole, then one for each policy.
pub fn answer(goal: &Goal) -> String {
    let line = |answer: &Answer| format!("\n  {}: {}", answer.policy, verdict(answer));
    headline(goal) + &goal.answers.iter().map(line).collect::<String>()
}
