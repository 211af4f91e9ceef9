//! Tests on real files, and support for the readers' own tests.

use std::collections::BTreeSet;
use std::io::{self, Cursor, Read};
use std::path::Path;

use rustc_hash::FxHashSet;

use super::*;
use crate::table::{Prefix, RouteEvent};
use crate::testing::shared;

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

/// Copies of `original` with a few bytes changed, and some of them cut short.
pub fn mutations(original: &[u8]) -> impl Iterator<Item = Vec<u8>> {
    let mut random = fastrand::Rng::with_seed(1);
    (0..2000).map(move |_| {
        let mut bytes = original.to_vec();
        for _ in 0..random.usize(1..4) {
            let values = [0, 0xff, random.u8(..), random.u8(..20), b'|'];
            bytes[random.usize(..original.len())] = values[random.usize(..values.len())];
        }
        bytes.truncate(random.usize(..original.len() * 4));
        bytes
    })
}

/// The prefixes that are left with a path, and the warnings.
fn routes(file: &Path) -> (FxHashSet<Prefix>, Vec<String>) {
    let mut reader = RouteReader::open(&Source::from_arg(file), &ReadOptions::default()).unwrap();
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
            RouteEvent::PeerDown { peer } => paths.retain(|path| path.1 != Some(peer.address)),
        }
    }
    (paths.into_iter().map(|path| path.0).collect(), reader.finish())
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
        let mut reader = PacketReader::open(&Source::File(file), &strict()).unwrap();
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
        let error =
            RouteReader::open(&Source::from_arg(path), &strict()).err().unwrap().to_string();
        assert!(error.starts_with(path.to_str().unwrap()) && error.contains(cause), "{error}");
    }
}
