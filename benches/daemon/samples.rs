//! Datagrams of flow samples taken a second, beside a loop that only receives them.

use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::path::Path;
use std::thread;
use std::time::{Duration, Instant};

use socket2::SockRef;

use crate::compare::compare;
use crate::harness::agent::Agent;
use crate::harness::sampler::datagram;
use crate::harness::sampler::examples::{halves, ipfix, set};
use crate::table::{self, Table};
use crate::workloads::Workload;

const DATAGRAMS: usize = 400_000;
const RATE: u32 = 1000;
/// About what fits in a packet of 1,500 bytes.
const SFLOW_SAMPLES: usize = 9;
const IPFIX_RECORDS: usize = 28;

/// Each record has 48 bytes, in 13 fields.
fn ipfix_datagram(number: usize, destinations: &[IpAddr]) -> Vec<u8> {
    let read = [256, 13, 12, 4, 2, 8, 1, 8, 34, 4];
    let others = [8, 4, 7, 2, 11, 2, 4, 1, 6, 1, 58, 2, 10, 4, 14, 4, 15, 4];
    let template = (number == 0).then(|| set(2, &halves(&[&read[..], &others].concat())));
    let record = |destination: &IpAddr| {
        let IpAddr::V4(to) = destination else { panic!("the workload is IPv4") };
        let counts = [1u64, 700].map(u64::to_be_bytes).concat();
        [&to.octets()[..], &counts, &RATE.to_be_bytes(), &[1; 24]].concat()
    };
    let data = set(256, &destinations.iter().flat_map(record).collect::<Vec<_>>());
    ipfix((number * IPFIX_RECORDS) as u32, &[template.unwrap_or_default(), data])
}

/// Sends as fast as one thread can, from one port. Returns the seconds taken.
fn flood(datagrams: &[Vec<u8>], to: SocketAddr) -> f64 {
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    socket.connect(to).unwrap();
    let start = Instant::now();
    datagrams.iter().for_each(|datagram| _ = socket.send(datagram).unwrap());
    start.elapsed().as_secs_f64()
}

fn bare_loop(datagrams: &[Vec<u8>]) -> f64 {
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    SockRef::from(&socket).set_recv_buffer_size(8 << 20).unwrap();
    socket.set_read_timeout(Some(Duration::from_millis(200))).unwrap();
    let address = socket.local_addr().unwrap();
    let receiver = thread::spawn(move || {
        let mut buffer = vec![0; 1 << 16];
        std::iter::from_fn(|| socket.recv_from(&mut buffer).ok()).count()
    });
    let seconds = flood(datagrams, address);
    receiver.join().unwrap() as f64 / seconds
}

/// The datagrams a second, and the peak memory before and after.
fn agent(table: &Table, datagrams: &[Vec<u8>]) -> (f64, f64, f64) {
    let config = format!(
        "[routes]\nfiles = [{:?}]\n[sflow]\nlisten = 0\n[export]\nfile = 'out'\n\
         [cache]\ncapacity = 16000\nalpha = {}",
        table.path,
        4 * RATE
    );
    let agent = Agent::start(&config, &[]);
    let before = agent.process.peak_megabytes();
    let seconds = flood(datagrams, agent.address("sflow"));
    let source = &agent.status()["samples"][0];
    assert_eq!([&source["malformed"], &source["without_template"], &source["non_ip"]], [0; 3]);
    (source["datagrams"].as_f64().unwrap() / seconds, before, agent.process.peak_megabytes())
}

pub fn run(table: &Table, shared: &Path) {
    let packets = (DATAGRAMS * IPFIX_RECORDS) as u64;
    let destinations =
        Workload::of_length(shared, table::NAME, "steady", 1, packets).destinations();
    let in_chunks = |length| destinations.chunks(length).take(DATAGRAMS).enumerate();
    let sflow = in_chunks(SFLOW_SAMPLES).map(|(number, to)| datagram(number as u32, RATE, to));
    let ipfix = in_chunks(IPFIX_RECORDS).map(|(number, to)| ipfix_datagram(number, to));
    for (name, datagrams) in [("sFlow", sflow.collect::<Vec<_>>()), ("IPFIX", ipfix.collect())] {
        let [(taken, before, after), (received, ..)] =
            compare([&|| agent(table, &datagrams), &|| (bare_loop(&datagrams), 0.0, 0.0)]);
        println!(
            "{name} datagrams a second: {taken:.0}; a bare loop: {received:.0}; ratio {:.2}; \
             {before:.0} MB before, {after:.0} MB after",
            taken / received
        );
    }
}
