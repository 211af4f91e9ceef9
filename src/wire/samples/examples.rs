//! Builds datagrams of samples for tests.

pub fn words(words: &[u32]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_be_bytes()).collect()
}

pub fn halves(halves: &[u16]) -> Vec<u8> {
    halves.iter().flat_map(|half| half.to_be_bytes()).collect()
}

/// A sample or a record of sFlow.
pub fn tagged(kind: u32, body: &[u8]) -> Vec<u8> {
    let padding = vec![0; body.len().next_multiple_of(4) - body.len()];
    [&words(&[kind, body.len() as u32]), body, &padding].concat()
}

/// The record of an Ethernet frame of 100 bytes.
pub fn sampled_frame(destination: [u8; 4]) -> Vec<u8> {
    let frame = [&[2; 12][..], &[8, 0, 0x45], &[0; 15], &destination].concat();
    tagged(1, &[words(&[1, 100, 4, frame.len() as u32]), frame, vec![0; 2]].concat())
}

pub fn flow_sample(rate: u32, records: &[Vec<u8>]) -> Vec<u8> {
    tagged(1, &[words(&[1, 1, rate, 0, 0, 1, 2, records.len() as u32]), records.concat()].concat())
}

pub fn sflow(number: u32, samples: &[Vec<u8>]) -> Vec<u8> {
    [words(&[5, 1, 0xc000_0201, 0, number, 0, samples.len() as u32]), samples.concat()].concat()
}

/// Each flow is a destination and its packets, of 100 bytes each.
pub fn netflow5(number: u32, rate: u16, flows: &[([u8; 4], u32)]) -> Vec<u8> {
    let header = words(&[5 << 16 | flows.len() as u32, 0, 0, 0, number, 0x4000 | u32::from(rate)]);
    let record = |&(to, packets): &([u8; 4], u32)| {
        words(&[0, u32::from_be_bytes(to), 0, 0, packets, packets * 100, 0, 0, 0, 0, 0, 0])
    };
    header.into_iter().chain(flows.iter().flat_map(record)).collect()
}

pub fn set(id: u16, body: &[u8]) -> Vec<u8> {
    [&halves(&[id, body.len() as u16 + 4]), body].concat()
}

pub fn netflow9(number: u32, sets: &[Vec<u8>]) -> Vec<u8> {
    [words(&[9 << 16 | 1, 0, 0, number, 0]), sets.concat()].concat()
}

pub fn ipfix(number: u32, sets: &[Vec<u8>]) -> Vec<u8> {
    let sets = sets.concat();
    [words(&[10 << 16 | (16 + sets.len() as u32), 0, number, 0]), sets].concat()
}

/// One datagram of each protocol, for 10.0.0.1.
pub fn of_each_protocol() -> [Vec<u8>; 4] {
    let template = halves(&[256, 3, 12, 4, 2, 8, 82, 0xffff]);
    let data = set(256, &[10, 0, 0, 1, 0, 0, 0, 0, 0, 0, 0, 9, 1, b'a']);
    let options = [set(3, &halves(&[257, 2, 1, 302, 1, 34, 4])), set(257, &[1, 0, 0, 0, 7])];
    [
        sflow(1, &[flow_sample(64, &[sampled_frame([10, 0, 0, 1])])]),
        netflow5(1, 64, &[([10, 0, 0, 1], 2)]),
        netflow9(1, &[set(0, &template), data.clone()]),
        ipfix(1, &[options.concat(), set(2, &template), data]),
    ]
}

/// IPFIX with the totals of a flow from 10.0.0.2 to 10.0.0.1, which began `seconds` before the
/// export, and has had `packets` each way.
pub fn biflow(seconds: u32, packets: u32) -> Vec<u8> {
    let template =
        halves(&[256, 7, 8, 4, 12, 4, 150, 4, 151, 4, 86, 4, 0x8000 | 86, 4, 0, 29_305, 136, 4]);
    let record = words(&[0x0a00_0002, 0x0a00_0001, 1000, 1000 + seconds, packets, packets, 2]);
    let mut datagram = ipfix(0, &[set(2, &template), set(256, &record)]);
    datagram[4..8].copy_from_slice(&(1000 + seconds).to_be_bytes());
    datagram
}
