//! Small files made after public bug reports and the usual output of tools, with their right values.

use std::collections::BTreeMap;

use serde_json::Value;

use crate::sandbox::{Output, Sandbox};
use crate::shared::shared;

/// Whether `text` has one of the words that a case allows under `key`.
fn is_allowed(case: &Value, key: &str, text: &str, file: &str) -> bool {
    let text = text.replace(file, "").to_lowercase();
    case[key].as_str().is_some_and(|words| words.split('|').any(|word| text.contains(word)))
}

fn check_routes(output: Output, expected: &Value, file: &str) {
    let plain = |hop: &str| {
        if ["blackhole", "unreachable", "drop", "Null0"].contains(&hop) { "drop" } else { hop }
            .to_owned()
    };
    let found: BTreeMap<_, _> = output
        .text()
        .lines()
        .map(|line| line.split_once(' ').unwrap())
        .map(|it| (it.0.to_owned(), plain(it.1)))
        .collect();
    let set = |hops: &Value| match hops.as_array() {
        Some(all) => all.iter().map(|hop| hop.as_str().unwrap()).collect::<Vec<_>>().join("+"),
        None => hops.as_str().unwrap().into(),
    };
    let expected = expected["routes"].as_object().unwrap().iter();
    assert_eq!(
        found,
        expected.map(|(prefix, hops)| (prefix.clone(), set(hops))).collect(),
        "{file}"
    );
}

#[test]
fn every_reported_file_is_read_right_or_refused_by_name() {
    let Some(shared) = shared() else { return };
    let sandbox = Sandbox::linking("cases", &shared.join("cases/reported"));
    let cases = String::from_utf8(sandbox.read("cases/cases.jsonl")).unwrap();
    let cases = cases.lines().map(|line| serde_json::from_str::<Value>(line).unwrap());
    let cases = Vec::from_iter(cases);
    assert!(cases.len() >= 77);
    for case in cases {
        let (file, expected) =
            (&format!("cases/{}", case["file"].as_str().unwrap()), &case["expected"]);
        let replay = |route: &str, flags: &str| {
            let files = format!("--routes routes --traffic {file} {flags}");
            sandbox
                .write("routes", route)
                .run(&format!("replay {files} --capacity 1 --format json"))
        };
        let is_table = case["role"] == "routes";
        let output = if is_table {
            sandbox.run(&format!("routes --routes {file}"))
        } else {
            replay("0.0.0.0/0\n::/0", "")
        };
        if output.code != 0 || expected["refuse"] == true {
            assert!(
                output.code == 1 && is_allowed(&case, "may_refuse", &output.stderr, file),
                "{}",
                output.stderr
            );
        } else if is_table {
            check_routes(output, expected, file);
        } else {
            // A warning that names a flag must lead to the right value.
            let flags = if output.stderr.contains("--decapsulate") { "--decapsulate" } else { "" };
            assert!(
                flags.is_empty() || is_allowed(&case, "may_warn", &output.stderr, file),
                "{file}"
            );
            for (destination, packets) in expected["destinations"].as_object().unwrap() {
                let input = &replay(destination, flags).json()["input"];
                let [all, unrouted] =
                    ["packets", "unrouted"].map(|key| input[key].as_u64().unwrap());
                assert_eq!(all - unrouted, *packets, "{destination} in {file}");
                for key in ["packets", "bytes", "seconds"]
                    .into_iter()
                    .filter(|&key| !expected[key].is_null())
                {
                    assert_eq!(input[key].as_f64(), expected[key].as_f64(), "{key} of {file}");
                }
            }
        }
    }
}
