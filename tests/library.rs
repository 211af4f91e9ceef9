//! The library, used as another crate uses it.

#[path = "../examples/custom_policy.rs"]
#[expect(dead_code, reason = "its `main` only prints")]
mod example;

use rulecache::{Comparison, Context, Entry, Miss, Policy, PolicyKind, RouteChange};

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
