//! Text tables in every layout, compared as `rulecache routes` prints them.

use super::tests::{read, read_with};
use super::*;
use crate::input::tests::{Trickle, gzip, utf16};

fn table(text: impl AsRef<[u8]>) -> (String, Vec<String>) {
    let shown = String::from_utf8_lossy(text.as_ref()).into_owned();
    let (updates, warnings) = read(text).unwrap_or_else(|error| panic!("{shown}\n{error}"));
    let line = |update: &Update| match &update.event {
        RouteEvent::Listed { prefix, next_hop: Some(hop) } => format!("{prefix} {hop}\n"),
        RouteEvent::Listed { prefix, next_hop: None } => format!("{prefix}\n"),
        other => panic!("{other:?}"),
    };
    (updates.iter().map(line).collect(), warnings)
}

const TWO: &str = "10.0.0.0/8 192.0.2.1\n172.16.0.0/12 192.0.2.2\n";

#[test]
fn separators_headers_and_the_order_of_columns_do_not_change_a_table() {
    for text in [
        "10.0.0.0/8,192.0.2.1\r\n,\r\n172.16.0.0/12, 192.0.2.2 # x\r\n",
        "192.0.2.1\t10.0.0.0/8\n192.0.2.2\t172.16.9.9/12\n",
        "\u{feff}\"Next Hop\";Note;PREFIX\n192.0.2.1;\"a;b\";10.0.0.0/8\n192.0.2.2;;172.16.0.0/12",
        ";10.0.0.0/8;192.0.2.1\n;172.16.0.0/12;192.0.2.2\n",
        "gw,length,network\n192.0.2.1,8,10.0.0.0\ngw,length,network\n192.0.2.2,12,172.16.0.0\n",
        "10.0.0.0 255.0.0.0 192.0.2.1\n172.16.0.0 255.240.0.0 192.0.2.2\n",
        "10.0.0.0/255.0.0.0 192.0.2.1\n172.16.0.0/255.240.0.0 192.0.2.2\n",
        "1,10.0.0.0/8,192.0.2.1,x\n2,172.16.0.0/12,192.0.2.2,y\n",
        "Prefix  Next hop\n------  ---\n10.0.0.0/8  192.0.2.1\n172.16.0.0/12  192.0.2.2\n",
    ] {
        assert_eq!(table(text), (TWO.into(), vec![]), "{text}");
    }
}

#[test]
fn a_title_is_skipped_and_counted() {
    let (routes, warnings) = table(format!("Our routes\n\nprefix,via\n{}", TWO.replace(' ', ",")));
    assert_eq!((routes.as_str(), warnings.len()), (TWO, 1));
    assert!(warnings[0].contains("title"), "{warnings:?}");
}

#[test]
fn utf16_is_read_with_or_without_a_mark_and_inside_compression() {
    for bytes in utf16(TWO) {
        assert_eq!(table(gzip(&bytes)), (TWO.into(), vec![]));
        let trickled = read_with(Trickle::new(&bytes), Role::Table, &ReadOptions::default());
        assert_eq!(trickled, read(TWO));
    }
}

#[test]
fn labels_in_a_legacy_code_page_stay_different() {
    let (routes, warnings) = table(b"1.0.0.0/8 caf\xe9\n2.0.0.0/8 caf\xe8\n3.0.0.0/8 caf\x81\n");
    assert_eq!(routes, "1.0.0.0/8 café\n2.0.0.0/8 cafè\n3.0.0.0/8 caf\\u{81}\n");
    assert!(warnings[0].contains("Windows-1252"), "{warnings:?}");
    assert_eq!(table(&routes).0, routes);
}

#[test]
fn a_printed_table_reads_back_the_same_whatever_its_labels() {
    for label in
        ["Transit #1", "\"a,b\"", "\"say \"\"x\"\"\"", "#1", "a;b|c", "\"a # b\"", "8", "via x"]
    {
        let text =
            format!("prefix,next_hop\n10.0.0.0/8,{label}\n11.0.0.0/8,\n12.0.0.0/8,{label}\n");
        let (printed, warnings) = table(&text);
        assert_eq!((printed.lines().count(), warnings), (3, vec![]), "{label}");
        assert_eq!(read(&printed), read(&text), "{printed}");
    }
}

#[test]
fn bare_addresses_and_the_lists_of_caida_and_pyasn_are_read() {
    assert_eq!(table("10.0.0.1\n2001:DB8::1\n").0, "10.0.0.1/32\n2001:db8::1/128\n");
    assert_eq!(table("10.0.0.1 192.0.2.1\n").0, "10.0.0.1/32 192.0.2.1\n");
    let caida = "1.0.0.0\t24\t13\n1.0.4.0\t22\t1_2\n2001:db8::\t32\t3,4\n";
    assert_eq!(table(caida).0, "1.0.0.0/24 13\n1.0.4.0/22 1_2\n2001:db8::/32 \"3,4\"\n");
    assert_eq!(table("; IP-ASN32-DAT file\n;\n1.0.0.0/24\t13\n").0, "1.0.0.0/24 13\n");
}

#[test]
fn what_allows_two_readings_or_is_no_table_is_refused_with_the_fix() {
    for (text, advice) in [
        ("10.0.0.0/8,192.0.2.1,192.0.2.2\n", "add a header"),
        ("10.0.0.0/8 Transit A\n", "in quotes"),
        ("10.0.0.1 5\n", "add a header"),
        ("10.0.0.0 0.0.0.255\n", "rewrite it"),
        ("1.0.0.0,1.0.0.255,64500\n", "ranges"),
        ("1700000000.5 10.0.0.1\n", "--traffic"),
        ("1 10.0.0.1\n2 10.0.0.2\n", "--traffic"),
        ("time,dst\n2026-01-31 12:00:00,10.0.0.1\n", "--traffic"),
        ("{\"routes\": []}", "JSON"),
        ("[]", "no route"),
        ("Codes: C - connected\n", "list the main table"),
        ("Route Distinguisher: 1:1\n*> 10.0.0.0/8  192.0.2.1 0 i\n", "VPN"),
        ("default dev a metric 5\n", "0.0.0.0/0 or ::/0"),
    ] {
        let error = read(text).unwrap_err();
        assert!(error.contains(advice), "{text}: {error}");
    }
}

const KERNEL: &str = "10.0.0.0/8 192.0.2.3+192.0.2.4\n10.1.0.0/16 blackhole\n10.3.0.1/32 b\n\
                      0.0.0.0/0 fe80::1%a\n::/0 b\n";

#[test]
fn ip_route_gives_what_the_kernel_forwards_by() {
    let (routes, warnings) = table(
        "default dev b table 7 scope link\ndefault via 192.0.2.9 dev a metric 200\n\
         default via inet6 fe80::1 dev a metric 100\n10.0.0.0/8 proto bgp\n\
         \tnexthop via 192.0.2.4 dev a weight 1\n\tnexthop via 192.0.2.3 dev a weight 1\n\
         blackhole 10.1.0.0/16\n10.3.0.1 dev b scope link\n10.3.0.1 dev a metric 9\n\
         local 127.0.0.1 dev lo table local\ndefault dev b metric 1024 pref medium\n",
    );
    assert_eq!((routes.as_str(), warnings.len()), (KERNEL, 3), "{warnings:?}");
    let detailed = "unicast 10.0.0.0/8 nhid 5 via 192.0.2.5 dev a\n\tnh_info id 5 dev a\n";
    assert_eq!(table(detailed), ("10.0.0.0/8 192.0.2.5\n".into(), vec![]));
    let old = "default dev a metric 5\n2001:db8::/64 dev a metric 256\n";
    assert_eq!(table(old).0, "2001:db8::/64 a\n::/0 a\n");
}

#[test]
fn ip_json_is_streamed_past_the_limit_of_a_line_and_may_be_cut() {
    let json = r#"[{"dst":"default","via":{"family":"inet6","host":"fe80::1"},"dev":"a"},
        {"dst":"10.0.0.0/8","nexthops":[{"gateway":"192.0.2.3"},{"gateway":"192.0.2.4"}]},
        {"type":"blackhole","dst":"10.1.0.0/16"},{"dst":"10.3.0.1","dev":"b"}]
        [{"dst":"default","dev":"b","metric":1024,"pref":"medium"}]"#;
    assert_eq!(table(json), (KERNEL.into(), vec![]));
    for cut in [1, 9] {
        assert!(table(&json[..json.len() - cut]).1[0].contains("stops midway"));
    }
    let route = |n: u32| format!(r#"{{"dst":"{}","dev":"a"}}"#, std::net::Ipv4Addr::from(n));
    let long = format!("[{}]", (0..60_000).map(route).collect::<Vec<_>>().join(","));
    assert!(long.len() > crate::input::MAX_LINE);
    assert_eq!(read(long).unwrap().0.len(), 60_000);
}

#[test]
fn bird_gives_the_best_paths_of_its_first_table() {
    let one = "10.0.0.0/8  via 192.0.2.9 on a [p 12:00] (100) [AS1i]\n\tBGP.next_hop: 192.0.2.7\n\
               \x20  via 192.0.2.1 on a [q 12:00] * (100)\n\
               172.16.0.0/12 multipath [s 12:00] * (200)\n\tvia 192.0.2.2 on a weight 1\n";
    assert_eq!(table(one), (TWO.into(), vec![]));
    let two = "BIRD 2.0.12 ready.\nTable master4:\n10.0.0.0/8 unicast [p 12:00] * (100)\n\
               \tvia 192.0.2.1 on a\n   unicast [q 12:00] (100)\n\tvia 192.0.2.9 on a\n\
               11.0.0.0/8 blackhole [s 12:00] * (200)\n\n\
               Table more:\n12.0.0.0/8 unicast [s 12:00] * (200)\n\tdev a\n";
    let (routes, warnings) = table(two);
    assert_eq!(routes, "10.0.0.0/8 192.0.2.1\n11.0.0.0/8 blackhole\n");
    assert!(warnings[0].contains("other VRFs or tables"), "{warnings:?}");
}

#[test]
fn show_ip_bgp_gives_the_best_paths() {
    let (routes, warnings) = table(
        "R1#show ip bgp
BGP table version is 2, local router ID is 192.0.2.9
Status codes: s suppressed, d damped, h history, * valid, > best, i - internal,
              r RIB-failure, S Stale

   Network          Next Hop            Metric LocPrf Weight Path
*> 0.0.0.0          192.0.2.1                              0 64500 i
* i10.0.0.0         192.0.2.1                0    100      0 64500 i
*>                  192.0.2.2(r2)                          0 64501 i
*=                  192.0.2.3                              0 64502 i
r>i172.16.0.0       0.0.0.0                  0         32768 i
*  192.168.0.0      192.0.2.1                              0 64500 i
V*> 192.168.100.128/25
                    eth0                                   0 64500 i
*>ifc00::/7         2001:db8:1234:5678::1
                                             0    100      0 64500 i

Displayed  6 routes and 8 total paths
",
    );
    let expected = "0.0.0.0/0 192.0.2.1\n10.0.0.0/8 192.0.2.2+192.0.2.3\n172.16.0.0/16 local\n\
                    192.168.100.128/25 eth0\nfc00::/7 2001:db8:1234:5678::1\n";
    assert_eq!((routes.as_str(), warnings.len()), (expected, 1), "{warnings:?}");
    assert!(warnings[0].contains("without a best path"), "{warnings:?}");
}
