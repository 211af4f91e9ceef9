use super::examples::*;
use super::*;

const TO: [u8; 4] = [10, 0, 0, 1];

fn from(sender: &str, decoder: &mut Decoder, datagram: &[u8]) -> Vec<String> {
    let samples = decoder.decode(sender.parse().unwrap(), datagram).unwrap();
    let text = |it: &Sample| format!("{} {}x{}", it.destination, it.packets, it.bytes_each);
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
    let v4 = [&[0][..], &[9; 4], &TO, &[0; 16], &[50, 2, 0, 0, 199]].concat();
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
