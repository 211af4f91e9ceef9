//! The library, used as another crate uses it.

#[path = "../examples/custom_policy.rs"]
#[expect(dead_code, reason = "its `main` only prints")]
mod example;

/// The source of `tc`, compiled against the public interface alone.
#[path = "../src/policy/tc/mod.rs"]
#[expect(unused_imports, dead_code, reason = "other policies use more of it")]
mod tc;

use rulecache::{self as policy, self as switch, self as table};
use rulecache::{Comparison, Context, Entry, Miss, Policy, PolicyKind, RouteChange, Run, Settings};

#[test]
fn tc_can_be_written_outside_the_crate_and_swept_by_a_closure() {
    let outside = |factor: u64| {
        PolicyKind::from_fn(format!("tc-times-{factor}"), move |settings| {
            let mut settings = *settings;
            settings.alpha *= factor;
            Box::new(tc::Tc::new(&settings))
        })
    };
    let comparison = Comparison::new(["tc".parse().unwrap(), outside(1), outside(4)]);
    let results = comparison.capacities([200]).run_generated(5000, 300_000).unwrap();
    let counters = |run: &Run| [run.misses, run.installs, run.evictions, run.rewrites, run.flushes];
    let [built_in, same, slower] = &results.runs[..] else { unreachable!() };
    assert_eq!(counters(built_in), counters(same));
    assert!(same.flushes > 0 && slower.installs < same.installs);
    assert_eq!(slower.policy, "tc-times-4");
}

#[test]
fn a_policy_kind_keeps_the_traits_that_it_was_released_with() {
    fn has<T: Copy + Send + Sync + std::panic::UnwindSafe + std::panic::RefUnwindSafe>(it: T) -> T {
        it
    }
    let new: fn(&'static str, fn(&Settings) -> _) -> PolicyKind = PolicyKind::new;
    assert_eq!(has(new("careless", |_| Box::new(Careless))).name(), "careless");
}

#[test]
fn the_example_compares_its_policy_with_the_built_in_ones() {
    let results = example::compare().unwrap();
    assert_eq!(results.runs.len(), 2 * (PolicyKind::built_in().count() + 1));
    let [.., small, large] = &results.runs[..] else { unreachable!() };
    assert_eq!((small.policy.as_str(), small.peak_entries), ("first-come", 100));
    assert!(large.misses < small.misses && small.misses < small.packets);
    assert!(results.to_string().contains("first-come"));
}

/// Installs routes without their more-specifics.
struct Careless;

impl Policy for Careless {
    fn miss(&mut self, miss: &Miss, context: &mut Context<'_>) {
        context.put(Entry::of_route(context.table(), miss.route.unwrap()));
    }

    fn route_changed(&mut self, _: &RouteChange, _: &mut Context<'_>) {}
}

#[test]
fn a_policy_that_misroutes_is_caught() {
    let folder = tempfile::tempdir().unwrap();
    let generated = std::process::Command::new(env!("CARGO_BIN_EXE_rulecache"))
        .args(["generate", "--table-size", "500", "--packets", "2000", "--out"])
        .arg(folder.path())
        .output();
    assert!(generated.unwrap().status.success());
    let careless = PolicyKind::new("careless", |_| Box::new(Careless));
    let outcome = Comparison::new([careless])
        .capacities([500])
        .run_files(folder.path().join("routes.txt"), folder.path().join("traffic.pcap"));
    let error = outcome.unwrap_err().to_string();
    assert!(error.contains("careless at capacity 500 broke the invariant"), "{error}");
}

#[test]
fn settings_that_make_no_sense_are_errors() {
    let tc: PolicyKind = "tc".parse().unwrap();
    for (comparison, routes, words) in [
        (Comparison::new([]), 10, "no policy"),
        (Comparison::new([tc, tc]), 10, "same name"),
        (Comparison::new([tc]).alpha(0), 10, "at least 1"),
        (Comparison::new([tc]).capacities([0]), 10, "at least 1"),
        (Comparison::new([tc]), 0, "at least one route"),
    ] {
        assert!(comparison.run_generated(routes, 10).unwrap_err().to_string().contains(words));
    }
}
