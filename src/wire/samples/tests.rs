use super::examples::*;
use super::*;
use crate::table::Timestamp;

const TO: [u8; 4] = [10, 0, 0, 1];

fn from(sender: &str, decoder: &mut Decoder, datagram: &[u8]) -> Vec<String> {
    let samples = decoder.decode(sender.parse().unwrap(), datagram).unwrap();
    let text = |it: &Sample| {
        format!("{} {}x{}", it.destination, it.packets, it.bytes / u64::from(it.packets))
    };
    samples.iter().map(text).collect()
}

fn take(decoder: &mut Decoder, datagram: &[u8]) -> Vec<String> {
    from("192.0.2.1:1000", decoder, datagram)
}

fn alone(datagram: &[u8]) -> Vec<String> {
    take(&mut Decoder::new(None), datagram)
}

#[test]
fn a_sample_stands_for_its_packets_times_the_rate_unless_another_is_configured() {
    let weights = |rate| {
        let weight = |it: Vec<u8>| take(&mut Decoder::new(NonZeroU32::new(rate)), &it).concat();
        of_each_protocol().map(weight).map(|text| text.replace("10.0.0.1 ", ""))
    };
    assert_eq!(weights(0), ["64x100", "128x100", "9x0", "63x0"]);
    assert_eq!(weights(10), ["10x100", "20x100", "90x0", "90x0"]);
}

#[test]
fn a_datagram_that_is_cut_anywhere_gives_nothing() {
    for datagram in of_each_protocol() {
        assert!(looks_like_samples(&datagram[..24], datagram.len()));
        for length in 0..datagram.len() {
            let mut decoder = Decoder::new(None);
            let outcome = decoder.decode(([127, 0, 0, 1], 1).into(), &datagram[..length]);
            let is_malformed = outcome.is_err();
            // NetFlow v9 has no length, so it may end after any set.
            assert!(is_malformed || datagram[1] == 9, "{datagram:?} at {length}");
            let expected = SampleCounts { malformed: is_malformed.into(), ..Default::default() };
            assert_eq!(decoder.counts(), expected);
        }
    }
}

#[test]
fn sflow_has_several_kinds_of_sample_and_record() {
    let ipv6 = tagged(4, &words(&[80, 17, 0, 0, 0, 0, 0x2001_0db8, 0, 0, 1, 1, 2, 0, 0]));
    let ipv4 = tagged(3, &words(&[60, 17, 0, 0x0a00_0002, 1, 2, 0, 0]));
    let raw = tagged(1, &words(&[11, 40, 0, 20, 0x4500_0000, 0, 0, 0, 0x0a00_0003]));
    let arp = tagged(1, &words(&[1, 60, 0, 16, 0, 0, 0, 0x0806_0000]));
    let expanded = [words(&[1, 0, 1, 5, 0, 0, 0, 1, 0, 2, 1]), ipv6].concat();
    let samples = [
        tagged(2, &words(&[1, 1, 0])),
        tagged(4413 << 12 | 1, &[9; 8]),
        tagged(3, &expanded),
        flow_sample(2, &[tagged(1001, &[0; 16]), ipv4, sampled_frame(TO)]),
        flow_sample(0, &[raw]),
        flow_sample(2, &[arp]),
    ];
    let mut decoder = Decoder::new(None);
    let taken = take(&mut decoder, &sflow(1, &samples));
    assert_eq!(taken, ["2001:db8::1 5x80", "10.0.0.2 2x60", "10.0.0.3 1x40"]);
    assert_eq!((decoder.counts().packets, decoder.counts().non_ip), (8, 1));
}

#[test]
fn sflow_records_of_no_interest_cannot_spoil_a_datagram() {
    let short_counters = tagged(2, &[words(&[1, 1, 1]), tagged(1, &[0; 8])].concat());
    let latin_user = tagged(1004, &words(&[4, 4, 0x6af6_7267, 4, 0]));
    let samples = [short_counters, flow_sample(2, &[latin_user, sampled_frame(TO)])];
    assert_eq!(alone(&sflow(1, &samples)), ["10.0.0.1 2x100"]);
}

#[test]
fn a_template_serves_only_its_own_exporter_and_only_once_it_has_come() {
    let (template, data) = (set(2, &halves(&[256, 1, 12, 4])), [set(256, &TO)]);
    let mut decoder = Decoder::new(None);
    assert!(take(&mut decoder, &ipfix(0, &data)).is_empty());
    take(&mut decoder, &ipfix(1, &[template]));
    assert_eq!(take(&mut decoder, &ipfix(1, &data)), ["10.0.0.1 1x0"]);
    let mut other_domain = ipfix(2, &data);
    other_domain[15] = 1;
    assert!(take(&mut decoder, &other_domain).is_empty());
    assert!(take(&mut decoder, &netflow9(2, &data)).is_empty());
    assert!(from("192.0.2.1:1001", &mut decoder, &ipfix(2, &data)).is_empty());
    assert!(from("192.0.2.2:1000", &mut decoder, &ipfix(2, &data)).is_empty());
    assert_eq!((decoder.counts().without_template, decoder.counts().lost), (5, 0));

    take(&mut decoder, &ipfix(2, &[set(2, &halves(&[256, 2, 2, 2, 12, 4]))]));
    let data = [set(256, &[0, 3, 10, 0, 0, 2, 0, 0])];
    assert_eq!(take(&mut decoder, &ipfix(2, &data)), ["10.0.0.2 3x0"]);
}

#[test]
fn fields_may_be_empty_long_private_or_of_the_other_family() {
    let fields = [82, 0xffff, 0x800c, 4, 0, 9, 12, 4, 28, 16, 86, 1, 2, 1, 1, 3];
    let template = set(2, &halves(&[&[256, 7][..], &fields].concat()));
    let v4 = [&[0][..], &[9; 4], &TO, &[0; 16], &[50, 2, 0, 0, 200]].concat();
    let long_name = [&[255, 1, 0][..], &[b'a'; 256]].concat();
    let v6 = [&long_name[..], &[9; 4], &[0; 4], &[0x20; 16], &[50, 1, 0, 0, 60]].concat();
    let taken = alone(&ipfix(0, &[template, set(256, &[v4, v6].concat())]));
    assert_eq!(taken, ["10.0.0.1 2x100", "2020:2020:2020:2020:2020:2020:2020:2020 1x60"]);
}

#[test]
fn a_record_may_hold_the_sampled_frame_itself() {
    let frame = [&[34][..], &[2; 12], &[8, 0, 0x45], &[0; 15], &TO].concat();
    let template = set(2, &halves(&[256, 2, 312, 2, 315, 0xffff]));
    let data = set(256, &[&[0, 90][..], &frame].concat());
    assert_eq!(alone(&ipfix(0, &[template, data])), ["10.0.0.1 1x90"]);
}

#[test]
fn the_rate_may_be_given_in_any_of_the_standard_ways() {
    for (fields, value) in [
        (vec![34, 4], words(&[100])),
        (vec![50, 2], halves(&[100])),
        (vec![305, 4, 306, 4], words(&[2, 198])),
        (vec![309, 4, 310, 4], words(&[3, 300])),
        (vec![311, 8], 0.01f64.to_be_bytes().into()),
        (vec![311, 4], 0.01f32.to_be_bytes().into()),
    ] {
        let (count, fields) = (fields.len() as u16 / 2, halves(&fields));
        let in_record = [
            set(2, &[halves(&[256, count + 1, 12, 4]), fields.clone()].concat()),
            set(256, &[&TO[..], &value].concat()),
        ];
        assert_eq!(alone(&ipfix(0, &in_record)), ["10.0.0.1 100x0"]);
        let in_options = [
            set(1, &[halves(&[257, 4, count * 4, 2, 4]), fields, vec![0; 2]].concat()),
            set(257, &[words(&[7]), value].concat()),
            set(0, &halves(&[256, 1, 12, 4])),
            set(256, &TO),
        ];
        assert_eq!(alone(&netflow9(0, &in_options)), ["10.0.0.1 100x0"]);
    }
}

#[test]
fn each_sampler_has_its_own_rate_and_no_weight_overflows() {
    let sets = [
        set(3, &halves(&[257, 2, 1, 302, 1, 34, 1])),
        set(257, &[1, 10, 2, 20]),
        set(2, &halves(&[256, 3, 302, 1, 12, 4, 2, 8])),
        set(256, &[&[1][..], &TO, &words(&[0, 1]), &[2], &TO, &words(&[0, 1])].concat()),
        set(256, &[&[1][..], &TO, &[0xff; 8]].concat()),
    ];
    let taken = alone(&ipfix(0, &sets));
    assert_eq!(taken, ["10.0.0.1 10x0", "10.0.0.1 20x0", "10.0.0.1 4294967295x0"]);
}

#[test]
fn gaps_are_losses_but_restarts_wrapping_and_late_datagrams_are_not() {
    let lost = |numbers: &[u32], datagram: fn(u32) -> Vec<u8>| {
        let mut decoder = Decoder::new(None);
        numbers.iter().for_each(|&number| _ = take(&mut decoder, &datagram(number)));
        decoder.counts().lost
    };
    let by_datagram: [fn(u32) -> Vec<u8>; 2] = [|n| sflow(n, &[]), |n| netflow9(n, &[])];
    for datagram in by_datagram {
        assert_eq!(lost(&[7, 8, 11, 9, 11, 12], datagram), 2);
        assert_eq!(lost(&[u32::MAX, 0, 1], datagram), 0);
        assert_eq!(lost(&[900_000, 1, 2, 4], datagram), 1);
    }
    let by_record: [fn(u32) -> Vec<u8>; 2] = [
        |n| netflow5(n, 1, &[(TO, 1); 3]),
        |n| ipfix(n, &[set(2, &halves(&[256, 1, 12, 4])), set(256, &TO.repeat(3))]),
    ];
    for datagram in by_record {
        assert_eq!(lost(&[0, 3, 12, 15], datagram), 2);
    }
}

#[test]
fn templates_cannot_fill_the_memory() {
    let mut decoder = Decoder::new(None);
    for id in 256..20_000 {
        take(&mut decoder, &ipfix(0, &[set(2, &halves(&[id, 1, 12, 4]))]));
    }
    assert_eq!(decoder.templates.len(), 16_384);
    for fields in [[82, 0xffff].repeat(200), [82, 0].repeat(200)] {
        let template = set(2, &halves(&[&[256, 200][..], &fields].concat()));
        assert!(decoder.decode(([127, 0, 0, 1], 1).into(), &ipfix(0, &[template])).is_err());
    }
}

/// IPFIX of `domain` with one record of four-byte fields, which is about a flow to [`TO`] unless
/// its first field is a scope.
fn record(domain: u8, is_options: bool, fields: &[(u16, u32)]) -> Vec<u8> {
    let to = [(12, u32::from_be_bytes(TO))];
    let fields = if is_options { fields.into() } else { [fields, &to].concat() };
    let start =
        if is_options { vec![256, fields.len() as u16, 1] } else { vec![256, fields.len() as u16] };
    let template: Vec<_> =
        start.into_iter().chain(fields.iter().flat_map(|it| [it.0, 4])).collect();
    let values: Vec<_> = fields.iter().map(|it| it.1).collect();
    let mut datagram =
        ipfix(0, &[set(2 + u16::from(is_options), &halves(&template)), set(256, &words(&values))]);
    datagram[15] = domain;
    datagram
}

fn packets(decoder: &mut Decoder, datagram: &[u8]) -> Vec<u32> {
    let samples = decoder.decode(([127, 0, 0, 1], 1).into(), datagram).unwrap();
    samples.iter().map(|sample| sample.packets).collect()
}

#[test]
fn a_rate_holds_for_the_domain_sampler_or_interface_that_it_was_given_for() {
    let (domain, sampler, input, output, direction) = (149, 302, 10, 14, 61);
    let mut decoder = Decoder::new(None);
    for (from, scope, rate) in [
        (1, (domain, 1), 10),
        (1, (domain, 2), 20),
        (1, (sampler, 7), 30),
        (3, (sampler, 7), 40),
        (3, (sampler, 8), 50),
        (4, (input, 1), 60),
        (4, (input, 2), 70),
        (5, (sampler, 9), 80),
    ] {
        packets(&mut decoder, &record(from, true, &[scope, (34, rate)]));
    }
    for (from, fields, rate, without_rate) in [
        (1, &[][..], 10, 0),
        (2, &[], 20, 0),
        (1, &[(sampler, 7)], 30, 0),
        (3, &[(sampler, 7)], 40, 0),
        (6, &[(sampler, 8)], 50, 0),
        (4, &[(input, 1)], 60, 0),
        (4, &[(input, 1), (output, 2), (direction, 1)], 70, 0),
        (5, &[], 80, 0),
        (6, &[], 1, 0),
        (6, &[(sampler, 1)], 1, 1),
        (4, &[(input, 3)], 1, 2),
    ] {
        assert_eq!(
            packets(&mut decoder, &record(from, false, fields)),
            [rate],
            "{from} {fields:?}"
        );
        assert_eq!(decoder.counts().without_rate, without_rate);
    }
}

/// The start and the end of each sample, in seconds before its arrival.
fn ages(decoder: &mut Decoder, datagram: &[u8]) -> Vec<[f64; 2]> {
    let now = Timestamp::new(1 << 30, 0);
    let age = |sample: &Sample| {
        <[_; 2]>::from(sample.period.before(now)).map(|it| now.since(it).as_secs_f64())
    };
    decoder.decode(([127, 0, 0, 1], 1).into(), datagram).unwrap().iter().map(age).collect()
}

#[test]
fn running_totals_count_for_what_is_new_and_the_reverse_half_for_the_source() {
    let mut decoder = Decoder::new(None);
    assert_eq!(take(&mut decoder, &biflow(60, 5)), ["10.0.0.1 5x0", "10.0.0.2 5x0"]);
    assert_eq!(take(&mut decoder, &biflow(120, 12)), ["10.0.0.1 7x0", "10.0.0.2 7x0"]);
    assert!(take(&mut decoder, &biflow(180, 12)).is_empty());
    assert_eq!(ages(&mut Decoder::new(None), &biflow(180, 12)), [[180.0, 0.0]; 2]);
    let mut total = |port, total, reason| {
        packets(&mut decoder, &record(0, false, &[(7, port), (86, total), (136, reason)]))
    };
    // Another flow, one that has ended, and one that starts again.
    let news = [total(1, 9, 2), total(2, 10, 2), total(1, 11, 1), total(1, 20, 2), total(2, 4, 2)];
    assert_eq!(news.concat(), [9, 10, 2, 20, 4]);
    let mut decoder = Decoder::new(None);
    ages(&mut decoder, &biflow(60, 5));
    assert_eq!(ages(&mut decoder, &biflow(100, 6)), [[40.0, 0.0]; 2]);
}

#[test]
fn the_times_of_a_record_count_from_its_export() {
    let age = |datagram: Vec<u8>| ages(&mut Decoder::new(None), &datagram)[0];
    let at_1000 = |fields: &[(u16, u32)]| {
        let mut datagram = record(0, false, fields);
        datagram[4..8].copy_from_slice(&1000u32.to_be_bytes());
        age(datagram)
    };
    assert_eq!(at_1000(&[(150, 930), (151, 990)]), [70.0, 10.0]);
    assert_eq!(at_1000(&[(152, 930_500), (161, 1500)]), [69.5, 68.0]);
    assert_eq!(at_1000(&[(158, 3_000_000), (159, 1_000_000)]), [3.0, 1.0]);
    assert_eq!(at_1000(&[(160, 900_000), (22, 30_000), (21, 90_000)]), [70.0, 10.0]);
    assert_eq!(at_1000(&[(22, 30_000), (21, 90_000)]), [60.0, 0.0]);
    assert_eq!(at_1000(&[(150, 2000), (151, 2005)]), [5.0, 0.0]);
    // The uptime has wrapped around since the flow began.
    let mut v5 = netflow5(0, 1, &[(TO, 2)]);
    v5[4..8].copy_from_slice(&3000u32.to_be_bytes());
    v5[48..56].copy_from_slice(&words(&[0u32.wrapping_sub(4000), 1000]));
    assert_eq!(age(v5), [7.0, 2.0]);
}

#[test]
fn discarded_packets_do_not_count_nor_those_at_egress_that_count_at_ingress() {
    let mut decoder = Decoder::new(None);
    let mut counts = |datagram: Vec<u8>| packets(&mut decoder, &datagram).len();
    let flows = [
        &[(89, 64)][..],
        &[(89, 130)],
        &[(233, 3)],
        &[(61, 0), (10, 1)],
        &[(61, 1), (10, 1)],
        &[(61, 1), (10, 2)],
    ];
    assert_eq!(flows.map(|fields| counts(record(0, false, fields))), [1, 0, 0, 1, 0, 1]);
    let sample = |[source, input, output]: [u32; 3]| {
        tagged(1, &[words(&[1, source, 8, 0, 0, input, output, 1]), sampled_frame(TO)].concat())
    };
    let samples = [[1, 1, 2], [1, 1, 1 << 30 | 256], [2, 1, 2], [1, 2, 1]];
    assert_eq!(samples.map(|it| counts(sflow(0, &[sample(it)]))), [1, 0, 0, 1]);
    assert_eq!((decoder.counts().discarded, decoder.counts().at_egress), (3, 2));
}

#[test]
fn an_event_or_a_count_of_bytes_is_no_packet() {
    for other in [233, 40_005, 230, 1, 85, 231] {
        let sets =
            [set(0, &halves(&[256, 2, 12, 4, other, 4])), set(256, &words(&[0x0a00_0001, 1]))];
        let mut decoder = Decoder::new(None);
        assert!(take(&mut decoder, &netflow9(0, &sets)).is_empty(), "{other}");
        assert_eq!(decoder.counts().without_packets, 1);
    }
}

#[test]
fn a_client_and_a_server_count_only_with_the_packets_of_each() {
    let datagram = |counters: [u16; 2]| {
        let roles = [256, 4, 0x8000 | 12_236, 4, 0, 9, 0x8000 | 12_237, 4, 0, 9];
        let template = halves(&[&roles[..], &[counters[0], 4, counters[1], 4]].concat());
        ipfix(0, &[set(2, &template), set(256, &words(&[0x0a00_0002, 0x0a00_0001, 3, 5]))])
    };
    assert_eq!(alone(&datagram([298, 299])), ["10.0.0.1 3x0", "10.0.0.2 5x0"]);
    let mut decoder = Decoder::new(None);
    assert!(take(&mut decoder, &datagram([2, 1])).is_empty());
    assert_eq!(decoder.counts().without_destination, 1);
}
