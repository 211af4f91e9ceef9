//! Results for people and for programs.
//!
//! `chart` and `page` know nothing of replay, and also make the daemon's status page.

mod answer;
pub mod chart;
mod data;
mod fabric;
mod html;
mod number;
pub mod page;
mod plots;
mod text;

pub use answer::answer;
pub use data::as_text;
pub use fabric::FabricReport;
pub use html::{html_report, miss_rate_svg};
pub use number::{percent, significant, thousands};
pub use text::{DEFAULT_WIDTH, columns, results_table, wrapped};

use crate::replay::{Goal, Plan, Results};

/// The share of misses that a page, or a target for writes alone, is sized for.
pub const DEFAULT_TARGET: f64 = 0.01;

/// A replay of a switch or of a fabric, in each of its forms.
#[derive(Clone, Copy)]
pub struct Report<'a> {
    pub results: &'a Results,
    pub plan: &'a Plan,
    pub goal: Option<&'a Goal>,
}

impl<'a> Report<'a> {
    fn of_fabric(self) -> Option<FabricReport<'a>> {
        let Self { results, plan, goal } = self;
        plan.fabric.as_ref().map(|fabric| FabricReport { results, fabric, goal })
    }

    /// A fabric's table ends with its answer.
    pub fn table(self, width: usize) -> String {
        self.of_fabric()
            .map_or_else(|| results_table(self.results, width), |fabric| fabric.text(width))
    }

    /// `None` without a goal.
    pub fn answer(self, width: usize) -> Option<String> {
        self.goal.map(|goal| match self.of_fabric() {
            Some(fabric) => fabric.verdicts().join("\n"),
            None => answer(goal, self.results, self.plan, width),
        })
    }

    /// `sources` are the inputs: what each is, and its name.
    pub fn html(self, sources: &[(&str, String)]) -> String {
        let Self { results, plan, goal } = self;
        let usual = Goal::new(results, plan, DEFAULT_TARGET, None);
        match self.of_fabric() {
            Some(fabric) => fabric.html(sources),
            None => html_report(results, plan, goal.unwrap_or(&usual), sources),
        }
    }
}
