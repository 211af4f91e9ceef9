//! Results as JSON and CSV. Fields are only ever added.

use std::io::{self, Write};

use serde::Serialize;

use super::Report;
use super::answer::{advice, caution, section};
use crate::fabric::Placement;
use crate::replay::{Answer, FabricRun, Goal, InputSummary, Plan, Results, Run};
use crate::switch::EntryKind;

const SCHEMA_VERSION: u32 = 1;

#[derive(Serialize)]
struct Versioned<'a> {
    schema_version: u32,
    input: &'a InputSummary,
    runs: Vec<WholeRun<'a>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    target: Option<&'a Goal>,
    #[serde(skip_serializing_if = "Option::is_none")]
    answer: Option<Recommendation<'a>>,
}

#[derive(Serialize)]
struct WholeRun<'a> {
    #[serde(flatten)]
    run: &'a Run,
    #[serde(flatten)]
    fabric: &'a Option<FabricRun>,
}

/// What a fabric adds to a row of CSV.
#[derive(Serialize)]
struct FabricColumns {
    placement: Placement,
    detours: u64,
    detour_rate: Option<f64>,
    budget: Option<usize>,
}

/// The first four are `None` unless a policy that a daemon can run meets the target.
#[derive(Serialize)]
struct Recommendation<'a> {
    policy: Option<&'a str>,
    capacity: Option<usize>,
    alpha: Option<u64>,
    config: Option<String>,
    obstacles: Vec<String>,
    caution: Option<String>,
    /// The kind of the best run, and the slots with which that kind holds the whole table.
    entries: Option<EntryKind>,
    whole_table_slots: Option<usize>,
    other_entries: Option<OtherEntries>,
}

#[derive(Serialize)]
struct OtherEntries {
    entries: EntryKind,
    /// `None` unless it meets the target. The rate is then that of the closest run.
    capacity: Option<usize>,
    miss_rate: Option<f64>,
}

impl<'a> Recommendation<'a> {
    fn new(goal: &'a Goal, results: &Results, plan: &Plan) -> Self {
        let (run, entries) = (goal.recommended(), goal.best().map(|best| best.run.entries));
        let other = |&Answer { capacity, ref run, .. }| OtherEntries {
            entries: run.entries,
            capacity,
            miss_rate: run.miss_rate,
        };
        Self {
            policy: run.map(|run| &*run.policy),
            capacity: run.map(|run| run.capacity),
            alpha: run.map(|run| run.alpha),
            config: section(goal, plan),
            obstacles: goal.obstacles(results).iter().map(advice).collect(),
            caution: goal.doubt(results).map(caution),
            entries,
            whole_table_slots: entries.map(|kind| results.input.whole_slots(kind)),
            other_entries: goal.other.as_ref().map(other),
        }
    }
}

impl<'a> Report<'a> {
    /// Of a fabric's runs, only those of the placements `asked` for. The others serve the words.
    fn listed(self, asked: &[Placement]) -> impl Iterator<Item = &'a Run> {
        let is_asked = |fabric: &FabricRun| asked.contains(&fabric.placement);
        self.results.runs.iter().filter(move |run| run.fabric.as_ref().is_none_or(is_asked))
    }

    pub fn write_json(self, out: &mut impl Write, asked: &[Placement]) -> io::Result<()> {
        // The fields of an answer name no placement, so a fabric's is only put in words.
        let target = self.goal.filter(|_| self.plan.fabric.is_none());
        let versioned = Versioned {
            schema_version: SCHEMA_VERSION,
            input: &self.results.input,
            runs: self.listed(asked).map(|run| WholeRun { run, fabric: &run.fabric }).collect(),
            target,
            answer: target.map(|goal| Recommendation::new(goal, self.results, self.plan)),
        };
        serde_json::to_writer_pretty(&mut *out, &versioned)?;
        writeln!(out)
    }

    pub fn write_csv(self, out: &mut impl Write, asked: &[Placement]) -> io::Result<()> {
        // Into memory first: the crate would hide which kind of I/O error a closed pipe is.
        let mut text = csv::Writer::from_writer(Vec::new());
        for run in self.listed(asked) {
            let run = Run { policy: as_text(&run.policy), ..run.clone() };
            match run.fabric {
                Some(FabricRun { placement, detours, detour_rate, budget, .. }) => {
                    text.serialize((run, FabricColumns { placement, detours, detour_rate, budget }))
                }
                None => text.serialize(run),
            }?;
        }
        out.write_all(&text.into_inner().map_err(|error| error.into_error())?)
    }
}

/// Keeps a spreadsheet from running `cell` as a formula.
pub fn as_text(cell: &str) -> String {
    let is_formula = cell.trim_start().starts_with(['=', '+', '-', '@']);
    format!("{}{cell}", if is_formula { "'" } else { "" })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::policy::PolicyKind;
    use crate::replay::Comparison;

    #[test]
    fn a_label_is_never_a_formula() {
        let comparison = Comparison::new(PolicyKind::built_in().take(1)).capacities([1]);
        let mut results = comparison.run_generated(10, 10).unwrap();
        results.runs[0].policy = "=1+1".into();
        let mut csv = Vec::new();
        let report = Report { results: &results, plan: &Plan::new(Vec::new()), goal: None };
        report.write_csv(&mut csv, &[]).unwrap();
        assert!(String::from_utf8(csv).unwrap().contains("\n'=1+1,1,8,10,"));
    }
}
