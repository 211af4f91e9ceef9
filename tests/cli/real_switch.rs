//! Replay of a switch that takes time to write and sends only samples, and the answer for it.

use fastrand::Rng;
use serde_json::{Value, json};

use crate::sandbox::Sandbox;

const REPLAY: &str = "replay --routes routes.txt --traffic traffic.pcap --updates updates.txt";

/// A minute of traffic.
fn generated() -> Sandbox {
    let sandbox = Sandbox::new();
    let flags = "--table-size 5000 --packets 130000 --packets-per-second 2000 --skew 1.1";
    sandbox.run(&format!("generate --out . {flags}")).text();
    sandbox
}

fn results(sandbox: &Sandbox, flags: &str) -> Value {
    sandbox.run(&format!("{REPLAY} --format json {flags}")).json()
}

/// The misses and installs of `lru`. A packet is a millisecond and a route.
fn slow_lru(packets: &[(u64, u8)], slots: usize, delay: u64, one_in: usize) -> [usize; 2] {
    let (mut decided, mut misses, mut installs) = (Vec::<(u64, Vec<u8>)>::new(), 0, 0);
    for (index, &(now, route)) in packets.iter().enumerate() {
        let in_effect = decided.iter().rfind(|(time, _)| time + delay <= now);
        misses += usize::from(!in_effect.is_some_and(|(_, routes)| routes.contains(&route)));
        if (index + 1) % one_in == 0 {
            let mut routes = decided.last().map_or(Vec::new(), |(_, routes)| routes.clone());
            installs += usize::from(!routes.contains(&route));
            routes.retain(|&other| other != route);
            routes.insert(0, route);
            routes.truncate(slots);
            decided.push((now, routes));
        }
    }
    [misses, installs]
}

#[test]
fn delay_and_sampling_match_a_slow_model() {
    let sandbox = Sandbox::new();
    sandbox.write("routes", (1..9).map(|n| format!("{n}.0.0.0/8 h{n}\n")).collect::<String>());
    for seed in 0..40 {
        let (mut rng, mut now) = (Rng::with_seed(seed), 0);
        let (slots, one_in) = (rng.usize(1..8), rng.usize(1..5));
        let delay = [0, 1, 5, 1500][rng.usize(..4)];
        let packet = |_| {
            now += [0, 0, 1, 4, 700][rng.usize(..5)];
            (now, rng.u8(1..9))
        };
        let packets: Vec<(u64, u8)> = (0..300).map(packet).collect();
        let line =
            |(now, route): &(u64, u8)| format!("{}.{:03} {route}.0.0.1\n", now / 1000, now % 1000);
        sandbox.write("traffic", packets.iter().map(line).collect::<String>());
        let results = sandbox.run(&format!(
            "replay --routes routes --traffic traffic --policy lru --capacity {slots} \
             --write-delay {delay}ms --sample-one-in {one_in} --verify --format json"
        ));
        let run = &results.json()["runs"][0];
        let [misses, installs] = slow_lru(&packets, slots, delay, one_in);
        let counters = [&run["packets"], &run["misses"], &run["installs"]];
        assert_eq!(counters, [300, misses, installs], "seed {seed}");
    }
}

#[test]
fn tc_decides_as_it_would_without_the_delay() {
    let sandbox = generated();
    let [ideal, late] = ["0s", "300ms"].map(|delay| {
        results(&sandbox, &format!("--capacity 100 --write-delay {delay}"))["runs"][0].take()
    });
    for counter in ["installs", "evictions", "rewrites", "flushes"] {
        assert_eq!(ideal[counter], late[counter], "{counter}");
    }
    assert!(ideal["flushes"].as_u64() > Some(0));
    assert!(late["misses"].as_u64() > ideal["misses"].as_u64());
}

#[test]
fn a_sweep_over_alpha_gives_the_runs_of_each_alone() {
    let sandbox = generated();
    let runs = |alphas| {
        let flags = format!("--policy tc,adaptive --capacity 50,200 --alpha {alphas}");
        results(&sandbox, &flags)["runs"].as_array().unwrap().clone()
    };
    let (low, high) = (runs("2"), runs("32"));
    assert_eq!(runs("2,32"), [&low[..2], &high[..2], &low[2..], &high[2..]].concat());
}

#[test]
fn auto_finds_an_alpha_that_uses_most_of_the_write_rate_and_no_more() {
    let sandbox = generated();
    let alphas = [10.0, 40.0].map(|cap| {
        let flags = "--policy adaptive --capacity 200 --alpha auto --warmup 20s";
        let run =
            results(&sandbox, &format!("{flags} --target-write-rate {cap}"))["runs"][0].take();
        let writes = run["mean_writes_per_second"].as_f64().unwrap();
        assert!((cap / 2.0..cap).contains(&writes), "{run}");
        run["alpha"].as_u64().unwrap()
    });
    assert!(alphas[0] > alphas[1], "{alphas:?}");
    for flags in ["--policy adaptive", "--policy tc --target-write-rate 9"] {
        let output = sandbox.run(&format!("{REPLAY} --alpha auto {flags}"));
        assert_eq!(output.code, 2);
        assert!(output.stderr.contains("--alpha auto"), "{}", output.stderr);
    }
}

#[test]
fn the_answer_states_what_it_assumed_and_gives_a_section_that_the_daemon_takes() {
    let sandbox = generated();
    let flags = "--policy adaptive,lru --capacity 4k --alpha auto,9999 --write-delay 1500us \
                 --sample-one-in 2 --target-write-rate 500 --target-miss-rate 30% --ipv6-slots 2";
    let text = sandbox.run(&format!("{REPLAY} {flags}")).text();
    let section = "[cache]\ncapacity = 4000\npolicy = \"adaptive\"\nalpha = \"auto\"\n\
                   max_writes_per_second = 500\nwrite_delay = \"1.5ms\"\nipv6_slots = 2\n";
    let words = text.replace('\n', " ");
    for part in ["after 1.5 ms", "one packet in 2", "lru (reference only)"] {
        assert!(words.contains(part), "{part}: {text}");
    }
    let printed = &text[text.find("[cache]").unwrap()..];
    assert!(printed.starts_with(section), "{text}");
    assert_eq!(results(&sandbox, flags)["answer"]["config"], printed);
    sandbox.write("agent.toml", printed).run("run --config agent.toml --check").text();
}

#[test]
fn a_reference_is_never_the_answer() {
    let flags = "--policy lru,static,tc --capacity 4k --alpha 9999 --target-miss-rate 30%";
    let results = results(&generated(), flags);
    let answers = results["target"]["answers"].as_array().unwrap();
    let capacities: Value = answers.iter().map(|answer| answer["capacity"].clone()).collect();
    assert_eq!(capacities, json!([4000, 4000, null]));
    assert_eq!([&results["answer"]["policy"], &results["answer"]["config"]], [&Value::Null; 2]);
}

#[test]
fn a_target_that_is_not_met_comes_with_what_stands_in_the_way() {
    let sandbox = generated();
    for (flags, obstacle) in [
        ("--capacity 4k --alpha 2000 --target-miss-rate 1%", "α stands"),
        ("--capacity 4k --alpha 1 --target-miss-rate 50% --target-write-rate 1", "The write rate"),
        ("--capacity 20 --alpha 1 --target-miss-rate 1%", "The capacity"),
        ("--capacity 40k --alpha 1 --target-miss-rate 0%", "The capture may be too short"),
    ] {
        let answer = results(&sandbox, &format!("--policy tc-lazy {flags}"))["answer"].take();
        let first = answer["obstacles"][0].as_str();
        assert!(first.is_some_and(|it| it.starts_with(obstacle)), "{flags}: {answer}");
    }
}

/// 4,096 routes that cannot be joined, and for each of 2,000 s two packets to any of the first `active`.
fn steady_trickle(active: u32) -> Sandbox {
    let address = |route: u32| format!("10.{}.{}", route / 256, route % 256);
    let routes: String = (0..4096).map(|n| format!("{}.0/24 h{n}\n", address(n))).collect();
    let mut rng = fastrand::Rng::with_seed(1);
    let line = |n| format!("{} {}.1\n", n / 2, address(rng.u32(..active)));
    let sandbox = Sandbox::new();
    sandbox.write("routes", routes).write("traffic", (0..4000).map(line).collect::<String>());
    sandbox
}

fn answer_of_adaptive(sandbox: &Sandbox, flags: &str) -> Value {
    let usual = "--policy adaptive --alpha auto --target-miss-rate 1% --warmup 1000s --format json";
    sandbox.run(&format!("replay --routes routes --traffic traffic {usual} {flags}")).json()["answer"].take()
}

#[test]
fn a_long_capture_is_not_blamed_for_what_the_switch_limits() {
    for (active, flags, expected) in [
        (4096, "--capacity 500 --max-writes-per-second 100", &["The capacity"][..]),
        (4096, "--capacity 4000 --max-writes-per-second 1", &["The cap on writes"]),
        (
            4096,
            "--capacity 3000 --max-writes-per-second 100 --sample-one-in 10",
            &["The capacity", "The sampling rate"],
        ),
        (
            5000,
            "--capacity 5000 --max-writes-per-second 100 --switch-kind routes",
            &["Packets without a route"],
        ),
    ] {
        let answer = answer_of_adaptive(&steady_trickle(active), flags);
        let all = answer["obstacles"].as_array().unwrap().iter();
        let named = all.map(|text| text.as_str().unwrap().split(" stand").next().unwrap());
        assert_eq!(Vec::from_iter(named), expected, "{flags}: {answer}");
    }
}

#[test]
fn the_answer_has_both_kinds_of_entries_and_says_when_the_table_fits_whole() {
    let sandbox = steady_trickle(4096);
    let routes: String =
        (0..4096).map(|n| format!("10.{}.{}.0/24 h{}\n", n / 256, n % 256, n / 64)).collect();
    sandbox.write("routes", routes);
    let flags = "--capacity 64,4096 --max-writes-per-second 100";
    let [any, routes] = ["any", "routes"]
        .map(|kind| answer_of_adaptive(&sandbox, &format!("{flags} --entries {kind}")));
    let facts = |answer: &Value| {
        json!([
            answer["entries"],
            answer["capacity"],
            answer["whole_table_slots"],
            answer["other_entries"],
            answer["caution"]
        ])
    };
    let other = |kind, capacity| json!({"entries": kind, "capacity": capacity, "miss_rate": 0.0});
    assert_eq!(facts(&any), json!(["any", 64, 64, other("routes", 4096), null]));
    assert_eq!(facts(&routes), json!(["routes", 4096, 4096, other("any", 64), null]));
    assert!(routes["config"].as_str().unwrap().contains("entries = \"routes\""));
    let command = "replay --routes routes --traffic traffic --capacity 100 --target-miss-rate 1%";
    let words = sandbox.run(command).text().replace('\n', " ");
    assert!(words.contains("The aggregated table fits whole into 64 slots"), "{words}");
}

#[test]
fn with_auto_a_short_capture_is_not_blamed_on_alpha() {
    let sandbox = Sandbox::new();
    sandbox.write("routes", "10.0.0.0/8 a\n").write("traffic", "1 10.0.0.1\n");
    let flags = "--policy adaptive --alpha auto --target-write-rate 500 --format json";
    let results = sandbox.run(&format!("replay --routes routes --traffic traffic {flags}")).json();
    let first = results["answer"]["obstacles"][0].as_str().unwrap();
    assert!(first.starts_with("The capture may be too short"), "{first}");
}

#[test]
fn an_answer_that_a_longer_capture_could_overturn_says_so() {
    let sandbox = generated();
    let caution = |flags| {
        results(&sandbox, &format!("{flags} --policy tc-lazy --target-miss-rate 90%"))["answer"]["caution"].take()
    };
    assert!(caution("--capacity 4k --alpha 50").as_str().unwrap().contains("entries were in use"));
    assert_eq!(caution("--capacity 100"), Value::Null);

    // Only the first half of the packets has a route.
    let line = |n| format!("{} {}.0.0.1\n", n / 10, if n < 500 { 10 } else { 11 });
    sandbox
        .write("routes", "10.0.0.0/8 a\n")
        .write("traffic", (0..1000).map(line).collect::<String>());
    let text =
        sandbox.run("replay --routes routes --traffic traffic --target-miss-rate 55%").text();
    assert!(text.contains("is enough") && text.contains("Toward the end tc missed"), "{text}");
}

#[test]
fn an_alpha_below_the_sampling_rate_brings_a_warning() {
    let sandbox = generated();
    let warnings = [99, 400].map(|alpha| {
        let flags = format!("--capacity 9 --sample-one-in 100 --alpha {alpha}");
        results(&sandbox, &flags)["input"]["warnings"].to_string()
    });
    assert!(warnings[0].contains("sampling rate") && warnings[1] == "[]", "{warnings:?}");
}

#[test]
fn a_pipe_gets_at_most_80_columns() {
    let flags = "--policy all --capacity 100,1m --alpha 4,4000 --target-miss-rate 0.1%";
    let text = generated().run(&format!("{REPLAY} {flags}")).text();
    assert_eq!(text.lines().find(|line| line.chars().count() > 80), None);
}

#[test]
fn unrouted_packets_miss_in_a_switch_that_takes_routes_which_is_the_kind_for_samples() {
    let sandbox = Sandbox::new();
    let line = |n: u32| {
        format!("{} {}.0.0.1\n", n / 900, if (n / 10).is_multiple_of(3) { 99 } else { 10 })
    };
    sandbox
        .write("routes", "10.0.0.0/8 a\n")
        .write("traffic", String::from_iter((0..9000).map(line)));
    let replay =
        "replay --routes routes --traffic traffic --policy adaptive --capacity 9 --format json";
    let misses = |flags: &str| {
        sandbox.run(&format!("{replay} {flags}")).json()["runs"][0]["misses"].as_u64().unwrap()
    };
    for flags in ["--sample-one-in 10", "--switch-kind routes"] {
        assert!((3000..3100).contains(&misses(flags)), "{flags}");
    }
    for flags in ["", "--switch-kind openflow", "--sample-one-in 10 --switch-kind ideal"] {
        assert!(misses(flags) < 100, "{flags}");
    }
    let refused = sandbox.run(&format!("{replay} --switch-kind openflow --sample-one-in 10"));
    assert!(refused.code == 2 && refused.stderr.contains("takes no samples"), "{}", refused.stderr);
}
