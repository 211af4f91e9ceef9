//! The README's `replay`, run as it is written.

use std::path::Path;

use crate::sandbox::Sandbox;

#[test]
fn the_replay_of_the_fixtures_prints_what_the_readme_shows() {
    let readme = include_str!("../../README.md");
    let (_, rest) = readme.split_once("    rulecache replay ").unwrap();
    let (flags, rest) = rest.split_once("\n\n").unwrap();
    let sandbox = Sandbox::linking("fixtures", Path::new("fixtures"));
    let output = sandbox.run(&format!("replay {}", flags.replace('\\', "")));
    assert!(!output.stderr.contains("warning"), "{}", output.stderr);
    let shown = rest.lines().filter_map(|line| line.strip_prefix("    "));
    let printed = output.text();
    let printed: Vec<_> = printed.lines().filter(|line| !line.is_empty()).collect();
    assert!(printed.len() > 10 && sandbox.path("out.html").exists());
    assert_eq!(shown.take(printed.len()).collect::<Vec<_>>(), printed);
}
