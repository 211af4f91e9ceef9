//! Tests on real files, and support for the readers' own tests.

use std::collections::BTreeSet;
use std::io::{self, Cursor, Read};
use std::path::Path;

use rustc_hash::FxHashSet;

use super::*;
use crate::table::{Prefix, RouteEvent};
use crate::testing::shared;

/// What was read and the warnings, or the error.
pub type Outcome<T> = Result<(Vec<T>, Vec<String>), String>;

pub fn source() -> Source {
    Source::File("sample".into())
}

pub fn strict() -> ReadOptions {
    ReadOptions { strict: true, ..ReadOptions::default() }
}

fn read_all(mut reader: impl Read) -> Vec<u8> {
    let mut bytes = Vec::new();
    reader.read_to_end(&mut bytes).unwrap();
    bytes
}

pub fn gzip(bytes: &[u8]) -> Vec<u8> {
    read_all(flate2::read::GzEncoder::new(bytes, flate2::Compression::fast()))
}

pub fn bzip2(bytes: &[u8]) -> Vec<u8> {
    read_all(bzip2::read::BzEncoder::new(bytes, bzip2::Compression::fast()))
}

pub fn xz(bytes: &[u8]) -> Vec<u8> {
    let options = lzma_rust2::XzOptions::with_preset(0);
    let mut writer = lzma_rust2::XzWriter::new(Vec::new(), options).unwrap();
    io::Write::write_all(&mut writer, bytes).unwrap();
    writer.finish().unwrap()
}

pub fn zstd(bytes: &[u8]) -> Vec<u8> {
    zstd::encode_all(bytes, 1).unwrap()
}

/// `text` in both byte orders, with and without a mark.
pub fn utf16(text: &str) -> Vec<Vec<u8>> {
    let forms = [text.into(), format!("\u{feff}{text}")].map(|text: String| {
        [u16::to_le_bytes, u16::to_be_bytes]
            .map(|order| text.encode_utf16().flat_map(order).collect())
    });
    forms.concat()
}

/// A pipe that delivers three bytes at a time.
pub struct Trickle(Cursor<Vec<u8>>);

impl Trickle {
    pub fn new(bytes: &[u8]) -> Self {
        Self(Cursor::new(bytes.to_vec()))
    }
}

impl Read for Trickle {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.by_ref().take(3).read(buffer)
    }
}

/// Reads copies of `original` with a few bytes changed, and some of them cut short. Every warning
/// and error must name the file.
pub fn check_mutations<T>(original: &[u8], read: impl Fn(&[u8]) -> Outcome<T>) {
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..2000 {
        let mut bytes = original.to_vec();
        for _ in 0..random.usize(1..4) {
            let values = [0, 0xff, random.u8(..), random.u8(..20), b'|'];
            bytes[random.usize(..original.len())] = values[random.usize(..values.len())];
        }
        bytes.truncate(random.usize(..original.len() * 4));
        let complaints = read(&bytes).map_or_else(|error| vec![error], |outcome| outcome.1);
        assert!(complaints.iter().all(|text| text.starts_with("sample")), "{complaints:?}");
    }
}

/// The prefixes that are left with a path, and the warnings.
fn routes(file: &Path) -> (FxHashSet<Prefix>, Vec<String>) {
    let source = Source::from_arg(file);
    let mut reader = RouteReader::open(&source, Role::Table, &ReadOptions::default()).unwrap();
    let mut paths = FxHashSet::default();
    while let Some(update) = reader.next().unwrap() {
        match update.event {
            RouteEvent::Listed { prefix, .. } => _ = paths.insert((prefix, None, 0)),
            RouteEvent::Announce { prefix, peer, path_id, .. } => {
                paths.insert((prefix, Some(peer.address), path_id));
            }
            RouteEvent::Withdraw { prefix, peer, path_id } => {
                paths.remove(&(prefix, Some(peer.address), path_id));
            }
            RouteEvent::Reject { .. } => unreachable!("only a session rejects"),
            RouteEvent::PeerDown { peer } => paths.retain(|path| path.1 != Some(peer.address)),
        }
    }
    (paths.into_iter().map(|path| path.0).collect(), reader.finish().warnings)
}

#[derive(serde::Deserialize)]
struct Case {
    file: String,
    routes: Option<usize>,
    packets: Option<usize>,
    destinations: Option<BTreeSet<std::net::IpAddr>>,
}

#[test]
fn real_files_hold_what_bgpdump_and_tshark_found() {
    let Some(shared) = shared() else { return };
    for line in std::fs::read_to_string(shared.join("cases/files.jsonl")).unwrap().lines() {
        let case: Case = serde_json::from_str(line).unwrap();
        let file = shared.join("data").join(&case.file);
        if let Some(expected) = case.routes {
            assert_eq!(routes(&file).0.len(), expected, "{}", case.file);
            continue;
        }
        let mut packets = Vec::new();
        let mut reader = MergedPackets::open(&[Source::File(file)], &strict()).unwrap();
        reader.read(&mut packets, usize::MAX).unwrap();
        assert_eq!(Some(packets.len()), case.packets, "{}", case.file);
        if let Some(expected) = case.destinations {
            let found: BTreeSet<_> = packets.iter().map(|packet| packet.destination).collect();
            assert_eq!(found, expected, "{}", case.file);
        }
    }
}

#[test]
fn a_real_download_that_stops_midway_gives_what_can_be_read() {
    let Some(shared) = shared() else { return };
    let (prefixes, warnings) = routes(&shared.join("data/tables/routeviews-v6-2015-cut.mrt.bz2"));
    assert_eq!((prefixes.len(), warnings.len()), (6870, 1));
    assert!(warnings[0].contains("stops midway"), "{warnings:?}");
}

#[test]
fn birds_unlabelled_add_path_gives_only_the_routes_that_were_announced() {
    let Some(shared) = shared() else { return };
    let (prefixes, _) = routes(&shared.join("data/formats/other/bird_bgp.mrt"));
    let announced = ["172.17.0.0/24", "172.17.1.0/24", "172.17.2.0/24", "192.168.16.0/24"];
    assert_eq!(prefixes, announced.iter().map(|prefix| prefix.parse().unwrap()).collect());
}

#[test]
fn a_missing_file_and_a_folder_are_refused_by_name() {
    let folder = tempfile::tempdir().unwrap();
    for (path, cause) in [(folder.path(), "folder"), (&folder.path().join("x"), "cannot open")] {
        let reader = RouteReader::open(&Source::from_arg(path), Role::Table, &strict());
        let error = reader.err().unwrap().to_string();
        assert!(error.starts_with(path.to_str().unwrap()) && error.contains(cause), "{error}");
    }
}

#[test]
fn files_of_other_programs_are_read_or_refused_by_name() {
    let Some(shared) = shared() else { return };
    let folder = shared.join("data/formats/other");
    let bird = Ok("16.0.0.0/24 1.2.3.16, 200.0.0.0/24 1.2.3.15, 16.0.0.0/24 1.2.3.16");
    let tables = [
        ("birdc-routes_bird1_ipv4.sample", bird),
        ("birdc-routes_bird2_ipv4.sample", bird),
        ("birdc-routes_bird3_ipv4.sample", bird),
        (
            "birdc-routes_bird2_ipv6.sample",
            Ok("2001:4860::/32 fe80:ffff:ffff::1%eth2, 2001:678:1e0::/48 fe80:ffff:ffff::2%eth2"),
        ),
        (
            "ntc-cisco_ios_show_ip_bgp.raw",
            Ok("10.1.1.1/32 local, 10.2.2.2/32 172.16.1.2, 10.9.9.9/32 192.168.1.2, \
                172.16.1.0/24 local, 192.168.1.0/24 local, 192.168.3.0/24 172.16.1.2, \
                192.168.9.0/24 192.168.1.2, 192.168.13.0/24 192.168.1.2"),
        ),
        (
            "ntc-linux_ip_route_show.raw",
            Ok("10.0.0.0/24 brblue, 192.168.0.0/24 10.0.0.2, 192.168.131.2/32 ens32, \
                192.168.1.0/24 vmbr0, 0.0.0.0/0 10.0.0.4"),
        ),
        (
            "ntc-linux_ip_route_show2.raw",
            Ok("172.20.2.0/23 wlan0, 172.30.1.0/24 eth0, 0.0.0.0/0 wlan0"),
        ),
        (
            "ntc-cisco_ios_show_ip_route.raw",
            Ok("1.1.1.1/32 192.168.0.1+212.0.0.1, 2.2.2.0/24 FastEthernet0/0.100, \
                4.4.0.0/16 194.0.0.2, 5.5.5.0/24 10.0.1.2, 6.6.0.0/16 195.0.0.1, \
                172.16.1.0/26 10.0.1.2, 172.20.1.1/32 194.0.0.2, 172.20.3.1/32 194.0.0.2, \
                172.20.2.1/32 194.0.0.2, 10.0.1.0/24 Serial0/0, 10.0.5.0/26 10.0.1.2, \
                10.0.5.64/26 10.0.1.2, 10.0.5.128/26 10.0.1.2, 10.0.5.192/27 10.0.1.2, \
                11.1.0.0/17 blackhole, 12.0.0.0/16 blackhole, 13.14.128.0/17 blackhole, \
                192.168.0.1/32 10.0.1.2, 192.168.10.168/29 7.7.7.170, \
                10.63.184.0/23 10.62.3.29+10.62.4.29, 192.168.12.0/27 10.64.1.9+10.64.3.13, \
                10.64.4.88/30 Serial0/0/0:0, 10.6.234.0/24 10.64.4.90, \
                7.7.7.168/30 TenGigabitEthernet7/4, 10.64.3.12/30 Port-channel202, \
                10.64.1.8/30 Port-channel201, 10.62.4.28/30 TenGigabitEthernet1/15, \
                10.62.3.28/30 TenGigabitEthernet1/16, 195.0.0.0/24 194.0.0.2, \
                0.0.0.0/0 194.0.0.2, 212.0.0.0/8 194.0.0.2, 194.0.0.0/16 FastEthernet0/0.100"),
        ),
        ("openbgpd_rib_table-mp.mrt", Err("BGP4MP_ENTRY")),
    ];
    let captures = [
        ("gen-test002-le.pcapng", Ok("0 packets")),
        ("libtrace-100_packets.erf", Err("traceconvert")),
        ("pcpp-microsecs_big_endian.pcap", Err("Netlink")),
    ];
    let table = |source: &Source| -> Result<String, InputError> {
        let mut reader = RouteReader::open(source, Role::Table, &strict())?;
        let mut routes = Vec::new();
        while let Some(update) = reader.next()? {
            let RouteEvent::Listed { prefix, next_hop } = update.event else { panic!("{source}") };
            routes.push(format!("{prefix} {}", next_hop.unwrap()));
        }
        Ok(routes.join(", "))
    };
    let capture = |source: &Source| -> Result<String, InputError> {
        let mut packets = Vec::new();
        MergedPackets::open(std::slice::from_ref(source), &strict())?
            .read(&mut packets, usize::MAX)?;
        Ok(format!("{} packets", packets.len()))
    };
    for (name, expected) in tables.iter().chain(&captures) {
        let source = Source::File(folder.join(name));
        let is_table = tables.iter().any(|table| table.0 == *name);
        match (if is_table { table(&source) } else { capture(&source) }, expected) {
            (Ok(found), Ok(expected)) => assert_eq!(found, *expected, "{name}"),
            (Err(error), Err(format)) => assert!(error.to_string().contains(format), "{error}"),
            (found, _) => panic!("{name}: {found:?}"),
        }
    }
    // The other two are the list of origins, and BIRD's dump, which has a test of its own.
    assert_eq!(folder.read_dir().unwrap().count(), tables.len() + captures.len() + 2);
}
