//! Pins and the cap on writes in `replay`.

use crate::sandbox::{Sandbox, announcement, capture};

const REPLAY: &str = "replay --routes routes --traffic traffic --alpha 1 --verify --format json";

#[test]
fn a_pin_hits_from_the_first_packet_with_all_that_it_needs_or_is_an_error() {
    let sandbox = Sandbox::new();
    sandbox.write("routes", "10.0.0.0/8 a\n10.1.0.0/16 b\n11.0.0.0/8 c\n");
    sandbox.write("traffic", capture(&[(1, "10.0.0.1"), (2, "10.1.0.1"), (3, "10.2.0.1")]));
    sandbox.write("updates", announcement(3, "10.2.0.0/16", "192.0.2.1"));
    let flags = "--updates updates --policy all --pin 10.0.0.0/8";
    for run in
        sandbox.run(&format!("{REPLAY} {flags} --capacity 3")).json()["runs"].as_array().unwrap()
    {
        assert_eq!([&run["misses"], &run["final_entries"]], [0, 3], "{run}");
    }
    let refused = sandbox.run(&format!("{REPLAY} {flags} --capacity 1,3"));
    assert!(refused.code == 1 && refused.stderr.contains("2 slots"), "{}", refused.stderr);
}

#[test]
fn the_cap_holds_back_installs_but_not_the_writes_for_new_more_specifics() {
    let sandbox = Sandbox::new();
    sandbox.write("routes", (0..20).map(|n| format!("10.{n}.0.0/16 a\n")).collect::<String>());
    let addresses: Vec<_> = (0..20).map(|n| format!("10.{n}.0.1")).collect();
    let packets: Vec<_> =
        (0..4).flat_map(|time| addresses.iter().map(move |to| (time, &**to))).collect();
    sandbox.write("traffic", capture(&packets));
    let inside = (1..=30).map(|n| announcement(1, &format!("10.0.{n}.0/24"), "192.0.2.1"));
    sandbox.write("updates", inside.collect::<String>());
    let installs = |flags| {
        sandbox.run(&format!("{REPLAY} --capacity 100 {flags}")).json()["runs"][0]["installs"]
            .take()
    };
    assert_eq!(installs(""), 20);
    assert_eq!(installs("--max-writes-per-second 3"), 4 * 3);
    // The next second starts with the install that had to wait, and the updates use up the rest.
    assert_eq!(installs("--max-writes-per-second 3 --updates updates"), 3 + (1 + 30) + 3 + 3);
}
