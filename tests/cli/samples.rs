//! `replay` on captures of flow samples.

#[allow(dead_code, reason = "the unit tests use the rest")]
#[path = "../../src/wire/samples/examples.rs"]
mod examples;

use etherparse::PacketBuilder;
use serde_json::{Value, json};

use self::examples::{
    biflow, flow_sample, halves, ipfix, netflow5, of_each_protocol, sampled_frame, set, sflow,
};
use crate::sandbox::{Sandbox, capture};
use crate::shared::shared;

const TO: [u8; 4] = [10, 0, 0, 1];

/// One datagram a second, on their way to a collector.
fn recording(datagrams: &[Vec<u8>]) -> Sandbox {
    let mut file = capture(&[]);
    for (second, datagram) in (0..).zip(datagrams) {
        let udp = PacketBuilder::ipv4([192, 0, 2, 2], [192, 0, 2, 10], 64).udp(5000, 9999);
        let length = udp.size(datagram.len()) as u32;
        file.extend([second, 0, length, length].map(u32::to_le_bytes).concat());
        udp.write(&mut file, datagram).unwrap();
    }
    let sandbox = Sandbox::new();
    sandbox.write("routes", "10.0.0.0/8 a\n10.1.0.0/16 b\n").write("traffic", file);
    sandbox
}

fn replay(sandbox: &Sandbox, flags: &str) -> Value {
    let files = "--routes routes --traffic traffic";
    sandbox.run(&format!("replay {files} --capacity 4 --format json {flags}")).json()
}

#[test]
fn a_sample_hits_or_misses_as_a_whole_and_stands_for_its_rate() {
    let sandbox = recording(&of_each_protocol());
    let counts = |flags| {
        let results = replay(&sandbox, flags);
        json!([
            results["input"]["samples"],
            results["input"]["packets"],
            results["runs"][0]["misses"]
        ])
    };
    // The samples stand for 64, 128, 9 and 63 packets, and the two routes cost 2α.
    assert_eq!(counts("--alpha 32"), json!([4, 264, 64]));
    assert_eq!(counts("--alpha 33 --verify"), json!([4, 264, 192]));
    assert_eq!(counts("--sampling-rate 10"), json!([4, 210, 30]));
    assert_eq!(counts("--traffic-kind packets"), json!([0, 4, 4]));
}

#[test]
fn lost_malformed_and_early_datagrams_are_reported() {
    let good = |number| sflow(number, &[flow_sample(8, &[sampled_frame(TO)])]);
    let cut = good(2)[..60].to_vec();
    let sandbox = recording(&[good(1), cut, good(5), ipfix(0, &[set(256, &TO)]), b"other".into()]);
    let input = &replay(&sandbox, "")["input"];
    assert_eq!(input["packets"], 16);
    for warning in ["malformed", "lost", "before its template", "no flow samples"] {
        assert!(input["warnings"].to_string().contains(warning), "{input}");
    }
    assert_eq!(sandbox.run("replay --routes routes --traffic traffic --strict").code, 1);
}

#[test]
fn the_heaviest_samples_overflow_no_policy() {
    let flows: Vec<_> = (0..30).map(|n| ([10 + n % 2, n % 3, n, 1], 40_000_000)).collect();
    let sandbox = recording(&(0..40).map(|n| netflow5(n * 30, 16_000, &flows)).collect::<Vec<_>>());
    for flags in ["--verify", "--alpha 4000000000 --sample-seed 1", "--max-writes-per-second 1"] {
        let results = replay(&sandbox, &format!("--policy all --report out.html {flags}"));
        for run in results["runs"].as_array().unwrap() {
            assert_eq!(run["packets"], 1200 * u64::from(u32::MAX));
            assert!(run["misses"].as_u64() < run["packets"].as_u64(), "{flags}: {run}");
        }
    }
}

#[test]
fn captures_from_open_vswitch_hold_samples_of_one_packet_in_64() {
    let Some(shared) = shared() else { return };
    // Its IPFIX has 180 records, since it reports each packet again at egress.
    for (name, samples, warnings) in [("ovs-sflow", 98, 0), ("ovs-ipfix", 90, 1)] {
        let sandbox =
            Sandbox::linking("traffic", &shared.join(format!("data/traffic/{name}.pcap")));
        sandbox.write("routes", "0.0.0.0/0 a\n::/0 a\n");
        let input = &replay(&sandbox, "--strict --alpha 128")["input"];
        assert_eq!([&input["samples"], &input["packets"]], [samples, samples * 64]);
        let all = input["warnings"].as_array().unwrap();
        assert_eq!(all.len(), warnings);
        assert!(all.iter().all(|it| it.as_str().unwrap().contains("at ingress, skipped: 90")));
    }
}

#[test]
fn templates_carry_over_between_the_parts_of_a_capture_in_whatever_order_they_are_named() {
    let template = ipfix(0, &[set(2, &halves(&[256, 1, 12, 4]))]);
    let datagrams =
        [template].into_iter().chain((0..20).map(|number| ipfix(number, &[set(256, &TO)])));
    let sandbox = recording(&datagrams.collect::<Vec<_>>());
    let whole = sandbox.read("traffic");
    let (header, records) = whole.split_at(24);
    let (first, rest) = records.split_at(72);
    for (number, record) in [first].into_iter().chain(rest.chunks(68)).enumerate() {
        sandbox.write(&format!("part{number}"), [header, record].concat());
    }
    for last in [3, 20] {
        let parts: String = (0..=last).rev().map(|number| format!(" part{number}")).collect();
        let input = &sandbox
            .run(&format!("replay --routes routes --format json --traffic{parts}"))
            .json()["input"];
        assert_eq!(json!([input["packets"], input["warnings"]]), json!([last, []]));
    }
}

#[test]
fn a_long_record_is_spread_over_its_time_and_warned_of() {
    let mut datagrams = vec![ipfix(0, &[]); 60];
    datagrams.push(biflow(60, 1000));
    let results = replay(&recording(&datagrams), "--alpha 4");
    let input = &results["input"];
    assert_eq!(
        json!([input["packets"], input["seconds"], results["runs"][0]["misses"]]),
        json!([2000, 60.0, 8])
    );
    assert!(input["warnings"][0].as_str().unwrap().contains("up to 60 s"), "{input}");
}

/// A capture that starts with `segments` to `port`, each with `payload`, and ends with 20 samples.
fn after_a_session(port: u16, payload: &[u8], segments: usize) -> Sandbox {
    let sample = |number| sflow(number, &[flow_sample(8, &[sampled_frame(TO)])]);
    let sandbox = recording(&Vec::from_iter((0..20).map(sample)));
    let (samples, mut file) = (sandbox.read("traffic"), capture(&[]));
    for _ in 0..segments {
        let tcp = PacketBuilder::ipv4([192, 0, 2, 2], [192, 0, 2, 10], 64).tcp(5000, port, 1, 1000);
        let length = tcp.size(payload.len()) as u32;
        file.extend([0, 0, length, length].map(u32::to_le_bytes).concat());
        tcp.write(&mut file, payload).unwrap();
    }
    file.extend(&samples[24..]);
    sandbox.write("traffic", file);
    sandbox
}

#[test]
fn a_collectors_sessions_do_not_hide_its_samples_and_other_packets_bring_a_warning() {
    for (port, payload) in [(179, &[][..]), (5555, &[3, 0, 0, 0, 6, 4])] {
        assert_eq!(replay(&after_a_session(port, payload, 1000), "")["input"]["packets"], 160);
    }
    let input = &replay(&after_a_session(22, b"text", 1000), "")["input"];
    assert_eq!(input["packets"], 1020);
    assert!(input["warnings"].to_string().contains("20 of its 1020 packets carry flow samples"));
}

#[test]
fn a_capture_of_records_with_only_bytes_is_refused() {
    let sets = [set(2, &halves(&[256, 2, 12, 4, 1, 4])), set(256, &[TO, [0, 0, 9, 0]].concat())];
    let output = recording(&[ipfix(0, &sets)]).run("replay --routes routes --traffic traffic");
    assert!(output.code == 1 && output.stderr.contains("count of packets"), "{}", output.stderr);
}
