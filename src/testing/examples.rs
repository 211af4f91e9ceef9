//! Files of examples, which tests read and the fuzzer starts from.
//!
//! An example is a line `=== name`, a text, a line `---`, and what must come of it.

pub const TABLES: &str = include_str!("../../tests/examples/tables.txt");
pub const TRAFFIC: &str = include_str!("../../tests/examples/traffic.txt");

/// The name, the text and the outcome of each.
pub fn examples(file: &str) -> impl Iterator<Item = (&str, &str, &str)> {
    file.split("=== ").skip(1).map(|example| {
        let (name, rest) = example.split_once('\n').unwrap();
        let (text, outcome) = rest.rsplit_once("\n---\n").unwrap();
        (name, text, outcome.trim_end())
    })
}

/// An outcome is its exact lines, and after them a line `warning: words` for each warning, or
/// else the one line `error: words`.
pub fn assert_outcome(
    name: &str,
    found: Result<(Vec<String>, Vec<String>), String>,
    expected: &str,
) {
    match (found, expected.strip_prefix("error: ")) {
        (Err(error), Some(words)) => assert!(error.contains(words), "{name}: {error}"),
        (Ok((lines, warnings)), None) => {
            let (words, exact): (Vec<_>, Vec<_>) =
                expected.lines().partition(|it| it.starts_with("warning: "));
            assert_eq!(lines, exact, "{name}: {warnings:?}");
            let is_told =
                |words: &&str| warnings.iter().any(|it| it.contains(&words["warning: ".len()..]));
            assert!(
                words.len() == warnings.len() && words.iter().all(is_told),
                "{name}: {warnings:?}"
            );
        }
        (found, _) => panic!("{name}: {found:?}"),
    }
}
