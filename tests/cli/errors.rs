//! Failures name their cause and have the documented exit code.

use std::process::{Command, Stdio};

use crate::sandbox::{Output, Sandbox, capture};

fn files() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("table", "10.0.0.0/8 192.0.2.1\n").write("link", capture(&[(1, "10.0.0.1")]));
    sandbox
}

#[test]
fn a_missing_or_wrong_file_fails_with_its_name() {
    for (flags, named, advice) in [
        ("--routes absent --traffic link", "absent", ""),
        ("--routes table --updates absent --traffic link", "absent", ""),
        ("--routes table --traffic absent", "absent", ""),
        ("--routes link --traffic link", "link", "--traffic"),
        ("--routes table --traffic table", "table", "--routes"),
    ] {
        let output = files().run(&format!("replay {flags} --capacity 1"));
        assert_eq!((output.code, output.stdout.as_str()), (1, ""), "{flags}");
        assert!(
            output.stderr.contains(named) && output.stderr.contains(advice),
            "{}",
            output.stderr
        );
    }
}

#[test]
fn wrong_usage_exits_with_2() {
    for flags in [
        "--capacity 0",
        "--capacity many",
        "--capacity 1 --alpha 0",
        "--capacity 1 --policy best",
        "--capacity 1 --updates - -",
    ] {
        let output = files().run(&format!("replay --routes table --traffic link {flags}"));
        assert_eq!(output.code, 2, "{flags}: {}", output.stderr);
    }
}

#[test]
fn a_closed_pipe_is_no_failure_and_a_full_disk_is() {
    let sandbox = files();
    let run = |stdout: Stdio| {
        let mut command = Command::new(env!("CARGO_BIN_EXE_rulecache"));
        let output = command
            .args(["routes", "--routes"])
            .arg(sandbox.path("table"))
            .stdout(stdout)
            .output()
            .unwrap();
        (output.status.code(), String::from_utf8(output.stderr).unwrap())
    };
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let (code, message) = run(writer.into());
    assert_eq!(
        (code, message.lines().filter(|line| !line.contains(": read as ")).count()),
        (Some(0), 0)
    );
    if cfg!(target_os = "linux") {
        let (code, message) = run(std::fs::File::create("/dev/full").unwrap().into());
        assert_eq!(code, Some(1));
        assert!(message.contains("cannot write to standard output"), "{message}");
    }
}

#[test]
fn a_table_past_a_limit_is_refused_with_the_file_and_the_limit() {
    let from_peer = |n: u32| {
        let peer = std::net::Ipv4Addr::from(n + 1);
        format!("BGP4MP|1|A|{peer}|1|10.0.0.0/8|1|IGP|192.0.2.1|0|0||NAG||\n")
    };
    let sandbox = files();
    sandbox.write("many", (0..10_001).map(from_peer).collect::<String>());
    for command in [
        "routes --routes many",
        "routes --routes table --updates many",
        "replay --routes table --updates many --traffic link",
    ] {
        let Output { code, stderr, .. } = sandbox.run(command);
        assert!(
            code == 1 && stderr.contains("many") && stderr.contains("limit of 10000"),
            "{stderr}"
        );
    }
}
