//! What sets the text of some tools apart from plain columns under a header.

use std::borrow::Cow;

use crate::input::text::lines::{Head, Unread};

#[rustfmt::skip]
pub const UNREAD: &[Unread] = &[
    Unread { signs: &["IP ", " > ", ": "], name: "tcpdump's text", instead: "tcpdump -w -" },
    Unread { signs: &["IP6 ", " > ", ": "], name: "tcpdump's text", instead: "tcpdump -w -" },
    Unread { signs: &["ethertype IPv", " > "], name: "tcpdump's text", instead: "tcpdump -w -" },
    Unread { signs: &[" IP (", "ttl "], name: "tcpdump's text", instead: "tcpdump -w -" },
    Unread { signs: &["Frame ", " bytes on wire"], name: "tshark's detail", instead: "tshark -w -" },
    Unread { signs: &["{\"index\":{\"_index\":\"packets-"], name: "tshark's form for Elasticsearch", instead: "tshark -w -" },
    Unread { signs: &["Flow Record:"], name: "nfdump's raw form", instead: "nfdump -o csv" },
    Unread { signs: &["Packets(%)"], name: "a statistic of nfdump", instead: "nfdump -o csv" },
    Unread { signs: &["startDatagram"], name: "sflowtool's long form", instead: "sflowtool -l" },
    Unread { signs: &["\"datagramSourceIP\""], name: "sflowtool's JSON", instead: "sflowtool -l" },
    Unread { signs: &["type=", " dst_addr="], name: "goflow2's text", instead: "goflow2 -format json" },
];

const TSHARK_SUMMARY: Unread =
    Unread { signs: &[" → "], name: "tshark's summary", instead: "tshark -w -" };
const NFDUMP_UNTITLED: Unread = Unread {
    signs: &[" -> "],
    name: "a listing like nfdump's without its header",
    instead: "nfdump -o csv",
};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Tool {
    Any,
    /// Its listings, not its CSV.
    Nfdump,
    Sflowtool,
}

/// The fields of a line of `sflowtool -l`, by the names of its long form.
#[rustfmt::skip]
pub const SFLOWTOOL: [&str; 20] = [
    "FLOW", "agent", "inputPort", "outputPort", "srcMAC", "dstMAC", "ethernet_type", "in_vlan",
    "out_vlan", "srcIP", "dstIP", "IPProtocol", "IPTOS", "IPTTL", "srcPort", "dstPort", "TCPFlags",
    "sampledPacketSize", "IPSize", "meanSkipCount",
];

/// How the lines start that nfdump prints around their rows.
#[rustfmt::skip]
const PROSE: [&str; 9] = [
    "Summary", "flows,bytes,packets,", "Time window:", "Total flows processed", "Total records processed",
    "Sys:", "No match", "Aggregated flows", "Top ",
];

impl Tool {
    pub fn of(head: &Head) -> Result<Self, &'static Unread> {
        let has = |test: fn(&str) -> bool| head.find(test).is_some();
        if has(|line| line.starts_with("FLOW,") && line.matches(',').count() + 1 == SFLOWTOOL.len())
        {
            Ok(Self::Sflowtool)
        } else if has(|line| line.contains("Dst IP Addr") && !line.contains(',')) {
            Ok(Self::Nfdump)
        } else {
            // After a separator, an arrow is part of some cell, such as Wireshark's `Info`.
            let has_arrow = |it: &&Unread| {
                let first_cell = |line: &str| {
                    line.split([',', '\t', ';']).next().unwrap_or("").contains(it.signs[0])
                };
                head.find(first_cell).is_some()
            };
            [&NFDUMP_UNTITLED, &TSHARK_SUMMARY]
                .into_iter()
                .find(has_arrow)
                .map_or(Ok(Self::Any), Err)
        }
    }

    /// The line as plain columns, which stay where they are. It is empty if it is no row.
    /// `in_summary` carries over from the line before.
    #[inline]
    pub fn tidy<'a>(self, line: &'a str, in_summary: &mut bool) -> Cow<'a, str> {
        let is_sums = std::mem::replace(in_summary, line.starts_with("flows,bytes,packets,"));
        let is_prose =
            line.starts_with(char::is_alphabetic) && PROSE.iter().any(|it| line.starts_with(it));
        match self {
            _ if is_sums || is_prose => "".into(),
            Self::Sflowtool if line.starts_with("CNTR,") => "".into(),
            Self::Nfdump => {
                join_units(&line.replace(" <-> ", "     ").replace(" -> ", "    ")).into()
            }
            _ => line.into(),
        }
    }
}

/// Makes one word each of `1.2 M` and `1d 02:03:04`.
fn join_units(line: &str) -> String {
    let mut words: Vec<String> = line.split(' ').map(String::from).collect();
    for index in 1..words.len() {
        let is_number = |text: &str| {
            !text.is_empty() && text.bytes().all(|it| it.is_ascii_digit() || it == b'.')
        };
        let (before, word) = (&words[index - 1], &words[index]);
        let is_scaled =
            before.contains('.') && is_number(before) && matches!(&word[..], "K" | "M" | "G" | "T");
        if is_scaled || before.strip_suffix('d').is_some_and(is_number) && word.contains(':') {
            words[index] = std::mem::take(&mut words[index - 1]) + &words[index];
        }
    }
    words.join(" ")
}
