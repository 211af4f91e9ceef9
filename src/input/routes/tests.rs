//! Route files built in memory.

use std::io::Cursor;

use super::*;
use crate::input::MAX_LINE;
use crate::input::tests::{
    Outcome, Trickle, bzip2, check_mutations, gzip, source, strict, xz, zstd,
};
use crate::wire::bgp::samples::{attribute, counted, mandatory, message, update};

pub fn read_with(
    input: impl Read + Send + 'static,
    role: Role,
    options: &ReadOptions,
) -> Outcome<Update> {
    let run = || -> Result<_, InputError> {
        let mut reader = RouteReader::new(Box::new(input), role, &source(), options)?;
        let mut updates = Vec::new();
        while let Some(update) = reader.next()? {
            updates.push(update);
        }
        Ok((updates, reader.finish().warnings))
    };
    run().map_err(|error| error.to_string())
}

pub fn read(bytes: impl AsRef<[u8]>) -> Outcome<Update> {
    read_with(Cursor::new(bytes.as_ref().to_vec()), Role::Table, &ReadOptions::default())
}

fn record(kind: u8, subtype: u8, body: &[u8]) -> Vec<u8> {
    [&[0, 0, 0, 9, 0, kind, 0, subtype, 0, 0][..], &counted(body)].concat()
}

/// A BGP4MP record from 192.0.2.9 in AS 64500.
fn session(subtype: u8, rest: &[u8]) -> Vec<u8> {
    let ends = [0, 0, 0xfb, 0xf4, 0, 0, 0, 1, 0, 0, 0, 1, 192, 0, 2, 9, 192, 0, 2, 10];
    record(16, subtype, &[&ends, rest].concat())
}

fn announcement(subtype: u8, prefixes: &[u8]) -> Vec<u8> {
    session(subtype, &message(2, &update(&[], &mandatory(), prefixes)))
}

fn dump() -> Vec<u8> {
    let peers = [0, 0, 0, 0, 0, 0, 0, 1, 2, 0, 0, 0, 0, 192, 0, 2, 9, 0, 0, 0xfb, 0xf4];
    let rib = |subtype, prefix: &[u8], attributes: &[u8]| {
        let body = [&[0; 4], prefix, &[0, 1, 0, 0, 0, 0, 0, 0], &counted(attributes)].concat();
        record(13, subtype, &body)
    };
    let as_path = attribute(0x40, 2, &[3, 1, 0, 0, 0, 1, 1, 2, 0, 0, 0, 8, 0, 0, 0, 7]);
    let abbreviated_reach = attribute(0x80, 14, &[&[16][..], &[0; 15], &[1]].concat());
    [
        record(13, 1, &peers),
        rib(2, &[8, 10], &mandatory()),
        rib(2, &[0], &[]),
        rib(4, &[16, 0x20, 1], &[as_path, abbreviated_reach].concat()),
        announcement(9, &[0, 0, 0, 5, 8, 11]),
        session(4, &message(2, &update(&[8, 10], &[], &[]))),
        session(5, &[0, 5, 0, 6]),
        session(5, &[0, 6, 0, 1]),
    ]
    .concat()
}

const DUMP_AS_TEXT: &str = "\
TABLE_DUMP2|9|B|192.0.2.9|64500|10.0.0.0/8|64500 64501|IGP|192.0.2.1|0|0||NAG||
TABLE_DUMP2|9|B|192.0.2.9|64500|0.0.0.0/0||INCOMPLETE|255.255.255.255|0|0||NAG||
TABLE_DUMP2|9|B|192.0.2.9|64500|2001::/16|(1) {8,7}|INCOMPLETE|::1|0|0||NAG||
BGP4MP_AP|9|A|192.0.2.9|64500|11.0.0.0/8|5|64500 64501|IGP|192.0.2.1|0|0||NAG||
BGP4MP_ET|9.000000|W|192.0.2.9|64500|10.0.0.0/8
BGP4MP|9|STATE|192.0.2.9|64500|5|6
BGP4MP|9|STATE|192.0.2.9|64500|6|1
";

#[test]
fn a_dump_and_its_text_give_the_same_events() {
    let (updates, warnings) = read(dump()).unwrap();
    assert_eq!((updates.len(), warnings.len()), (6, 0));
    assert_eq!(read(DUMP_AS_TEXT), Ok((updates, warnings)));
}

#[test]
fn compression_in_several_members_and_slow_pipes_change_nothing() {
    let dump = dump();
    let (front, back) = dump.split_at(50);
    for compress in [gzip, bzip2, xz, zstd] {
        let bytes = [compress(front), compress(back)].concat();
        let options = ReadOptions::default();
        assert_eq!(read_with(Trickle::new(&bytes), Role::Table, &options), read(&dump));
        let bytes_read = options.bytes_read.load(std::sync::atomic::Ordering::Relaxed);
        assert_eq!(bytes_read, bytes.len() as u64);
    }
}

#[test]
fn unlabelled_add_path_is_not_misread_even_where_it_decodes_as_plain_prefixes() {
    let prefixes = [0, 0, 0, 1, 24, 10, 0, 0];
    let (updates, warnings) = read(announcement(4, &prefixes)).unwrap();
    assert_eq!(updates, read(announcement(9, &prefixes)).unwrap().0);
    assert!(warnings[0].contains("unlabelled ADD-PATH"), "{warnings:?}");
}

#[test]
fn the_collectors_own_messages_and_other_families_are_counted_even_when_strict() {
    let bytes = [announcement(7, &[8, 10]), announcement(7, &[8, 11]), record(13, 3, &[])].concat();
    let (updates, warnings) = read_with(Cursor::new(bytes), Role::Table, &strict()).unwrap();
    assert_eq!((updates.len(), warnings.len()), (0, 2));
    assert!(warnings[0].ends_with("itself sent, skipped: 2 (first: record 1 at byte 0)"));
}

#[test]
fn a_damaged_or_cut_record_is_a_warning_or_if_strict_an_error() {
    let good = announcement(4, &[8, 10]);
    let damaged = [&good[..], &announcement(4, &[99]), &good].concat();
    let cut = [&good, &good[..30]].concat();
    let place = format!("sample, record 2 at byte {}: ", good.len());
    for (bytes, events) in [(damaged, 2), (cut, 1)] {
        let (updates, warnings) = read(&bytes).unwrap();
        assert_eq!((updates.len(), warnings.len()), (events, 1));
        assert!(warnings[0].starts_with(&place), "{warnings:?}");
        let error = read_with(Cursor::new(bytes), Role::Table, &strict()).unwrap_err();
        assert!(error.starts_with(&place), "{error}");
    }
}

#[test]
fn comments_line_endings_and_host_bits_do_not_change_a_table() {
    let untidy =
        b"\xef\xbb\xbf; caf\xe9\r\n\r\n 10.1.2.3/8\t192.0.2.1 # x\r\n2001:DB8::/32 a#1\n::/0";
    let tidy = read("10.0.0.0/8 192.0.2.1\n2001:db8::/32 a#1\n::/0\n").unwrap();
    assert_eq!((tidy.0.len(), tidy.1.len()), (3, 0));
    assert_eq!(read(untidy), Ok(tidy));
}

#[test]
fn other_layouts_are_refused_as_a_whole() {
    for text in
        ["ip route 10.0.0.0/8 192.0.2.1 192.0.2.2\n", "no routes here\n", "10.0.0.0/8 11.0.0.0/8\n"]
    {
        let error = read(text).unwrap_err();
        assert!(error.starts_with("sample, line 1: this text is in a layout"), "{error}");
    }
}

#[test]
fn the_first_damaged_lines_are_shown_and_the_rest_counted() {
    let lines = (1..=8).map(|n| format!("{n}.0.0.0/8 a\n{n}.0.0.0/9 192.0.2\n"));
    let (updates, warnings) = read(String::from_iter(lines)).unwrap();
    assert_eq!((updates.len(), warnings.len()), (16, 7), "{warnings:?}");
    assert!(warnings[0].starts_with("sample, line 2: the next hop is a malformed address"));
    assert_eq!(warnings[5], "sample: damage in 3 more places");
    assert!(warnings[6].contains("routes that were not understood"), "{warnings:?}");
}

#[test]
fn half_a_line_at_the_end_of_a_cut_download_is_not_a_route() {
    let bytes = [&gzip(b"10.0.0.0/8\n11.0.0.0/2")[..], &gzip(b"4\n")[..5]].concat();
    let (updates, warnings) = read(bytes).unwrap();
    assert_eq!(updates.len(), 1);
    assert!(warnings[0].starts_with("sample, line 2: the file stops midway"), "{warnings:?}");
}

#[test]
fn a_file_without_routes_serves_as_updates_but_not_as_a_table() {
    for bytes in [vec![], b"# nothing yet\n".to_vec(), gzip(b"")] {
        assert!(read(&bytes).is_err());
        assert_eq!(read_with(Cursor::new(bytes), Role::Updates, &strict()), Ok((vec![], vec![])));
    }
}

#[test]
fn a_wrong_or_oversized_file_is_refused_with_the_reason() {
    for (bytes, reason) in [
        (b"\n<!DOCTYPE html>".to_vec(), "HTML"),
        (vec![0xd4, 0xc3, 0xb2, 0xa1], "give it to --traffic"),
        (vec![0x28, 0xb5, 0x2f, 0xfd, 0, 20 << 3, 1, 0, 0], "limit of 128 MiB"),
        (xz_with_a_huge_dictionary(), "limit of 128 MiB"),
        (gzip(&vec![b'1'; MAX_LINE + 1]), "limit of 1 MiB"),
        (vec![0, 0, 0, 9, 0, 13, 0, 2, 0xff, 0, 0, 0], "limit of 16 MiB"),
        (record(16, 2, &[]), "BGP4MP_ENTRY"),
    ] {
        let error = read(bytes).unwrap_err();
        assert!(error.contains(reason), "{error}");
    }
}

#[test]
fn mutated_files_never_panic_and_every_complaint_names_the_file() {
    let listed = b"10.0.0.0/8 192.0.2.1\n2001:db8::/32 label\n".repeat(3);
    for original in [dump(), DUMP_AS_TEXT.into(), listed, gzip(&dump()), bzip2(&dump())] {
        check_mutations(&original, |bytes| read(bytes));
    }
}

fn xz_with_a_huge_dictionary() -> Vec<u8> {
    let block = [2, 0, 0x21, 1, 36, 0, 0, 0];
    let mut crc = flate2::Crc::new();
    crc.update(&block);
    [&xz(b"x")[..12], &block, &crc.sum().to_le_bytes()].concat()
}

#[test]
fn a_cut_xz_or_zstd_member_is_reported() {
    for compress in [xz, zstd] {
        let second = compress(b"11.0.0.0/8\n");
        for kept in [3, 14, second.len() - 1] {
            let (updates, warnings) =
                read([&compress(b"10.0.0.0/8\n"), &second[..kept]].concat()).unwrap();
            assert!(!updates.is_empty() && warnings.len() == 1, "{kept}: {warnings:?}");
        }
    }
}

#[test]
fn rarer_records_give_the_same_events_as_their_text() {
    let address = |last| [&[0x20, 1][..], &[0; 13], &[last]].concat();
    let origin = attribute(0x40, 1, &[0]);
    let narrow_path = attribute(0x40, 2, &[2, 1, 0xfb, 0xf4]);
    let link_local = [&[0xfe, 0x80][..], &[0; 13], &[1]].concat();
    let reach = [&[0, 2, 1, 32][..], &address(1), &link_local, &[0, 16, 0x20, 1]].concat();
    let attributes = [&origin[..], &narrow_path, &attribute(0x80, 14, &reach)].concat();
    let entry = [&[0; 4][..], &address(0), &[16, 1, 0, 0, 0, 0], &address(9), &[0xfb, 0xf4]];
    let narrow_ends = [0xfb, 0xf4, 0, 1, 0, 0, 0, 1, 192, 0, 2, 9, 192, 0, 2, 10];
    let empty_path = [origin, attribute(0x40, 2, &[]), attribute(0x40, 3, &[192, 0, 2, 1])];
    let table_dump = record(12, 2, &[entry.concat(), counted(&attributes)].concat());
    let narrow = [&narrow_ends[..], &message(2, &update(&[], &attributes, &[]))].concat();
    let loose = session(4, &message(2, &update(&[], &empty_path.concat(), &[7, 11])));
    for (bytes, text) in [
        // TABLE_DUMP for IPv6.
        (table_dump, "2001::9|64500|2001::/16|64500|IGP|2001::1"),
        // Two-byte AS numbers, and a next hop of 32 bytes.
        (record(16, 1, &narrow), "192.0.2.9|64500|2001::/16|64500|IGP|2001::1"),
        // An empty AS path, and bits beyond the prefix length.
        (loose, "192.0.2.9|64500|10.0.0.0/7||IGP|192.0.2.1"),
        (announcement(4, &[0]), "192.0.2.9|64500|0.0.0.0/0|64500 64501|IGP|192.0.2.1"),
    ] {
        assert_eq!(read(bytes).unwrap(), read(format!("BGP4MP|9|A|{text}|0|0||NAG||")).unwrap());
    }
}
