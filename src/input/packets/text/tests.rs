//! The exports in `tests/examples/traffic.txt`.

use crate::input::ReadOptions;
use crate::input::packets::Packet;
use crate::input::packets::tests::read_with;
use crate::table::Timestamp;
use crate::testing::{TRAFFIC, assert_outcome, examples};

/// The start, in seconds after noon on the first day of 2026 if it is no earlier, then the
/// duration, the destination, the packets and the bytes.
fn line(flow: &Packet) -> String {
    let noon = Some(Timestamp::new(1_767_268_800, 0)).filter(|&noon| noon <= flow.time);
    let [start, duration] = [flow.time.since(noon.unwrap_or_default()), flow.end.since(flow.time)]
        .map(|it| it.as_secs_f64());
    format!("{start}+{duration} {} {} {}", flow.destination, flow.weight, flow.bytes)
}

#[test]
fn each_export_gives_its_flows_with_any_line_ends() {
    for (name, text, expected) in examples(TRAFFIC) {
        for text in [format!("{text}\n"), text.replace('\n', "\r\n")] {
            let outcome = read_with(text.as_bytes(), &ReadOptions::default());
            assert_outcome(
                name,
                outcome.map(|(flows, warnings)| (flows.iter().map(line).collect(), warnings)),
                expected,
            );
        }
    }
}

#[test]
fn a_given_sampling_rate_replaces_that_of_the_rows() {
    let options = ReadOptions { sampling_rate: 7.try_into().ok(), ..ReadOptions::default() };
    for text in
        ["time,dst,bytes,sampling_rate\n1,10.0.0.1,60,100\n", "time,dst,bytes\n1,10.0.0.1,60\n"]
    {
        assert_eq!(line(&read_with(text.as_bytes(), &options).unwrap().0[0]), "1+0 10.0.0.1 7 420");
    }
}
