use std::fs;

use super::*;
use crate::agent::Setup;
use crate::feed::files::check_files;

/// `[listed]`, the section of the feed in `agent/tests/new_feed.rs`.
#[derive(Clone, Debug, serde::Deserialize)]
pub struct Listed {
    pub prefix: String,
    pub seconds: u64,
}

/// `[asic]`, the section of the target in `agent/tests/new_target.rs`.
#[derive(Clone, Debug, serde::Deserialize)]
pub struct Asic {
    pub slots: usize,
}

const CACHE: &str = "[cache]\ncapacity = 10\n";

fn parse(text: &str) -> Result<Config, ConfigError> {
    Setup::parse(text).map(|setup| (*setup.config).clone())
}

#[test]
fn only_the_cache_is_required_and_nothing_else_listens() {
    let config = parse(CACHE).unwrap();
    assert_eq!((config.cache.alpha().fixed(), config.cache.ipv6_slots.get()), (Some(8), 1));
    assert!(config.openflow.is_none() && config.bgp.is_none() && config.http.is_none());
}

#[test]
fn quantities_may_be_written_as_on_the_command_line() {
    let text = "[cache]\ncapacity = '16k'\ninterval = '2m'\nalpha = '4k'\nwrite_delay = '5ms'";
    let Settings { capacity, interval, alpha, write_delay, .. } =
        parse(text).unwrap().cache.settings();
    assert_eq!((capacity.slots, interval, alpha, write_delay.as_millis()), (16_000, 120, 4000, 5));
    let timers = "[bgp]\nasn = 1\nrouter_id = '192.0.2.1'\nhold_time = '3m'\n\
                  [bmp]\nend_of_rib_timeout = '2m'";
    let Config { bgp, bmp, .. } = parse(&format!("{text}\n{timers}")).unwrap();
    assert_eq!((bgp.unwrap().hold_time, bmp.unwrap().end_of_rib_timeout), (180, 120));
}

#[test]
fn a_daemon_that_would_do_nothing_brings_a_warning() {
    let warnings = |rest| Setup::parse(&format!("{CACHE}{rest}")).unwrap().warnings();
    assert!(warnings("")[0].contains("would do nothing"));
    assert!(warnings("[sflow]")[0].contains("no routes"));
    assert_eq!(warnings("[sflow]\n[routes]\nfiles = ['table']"), [""; 0]);
}

#[test]
fn a_port_alone_means_loopback() {
    for listen in ["6000", "\"6000\"", "\":6000\"", "\"127.0.0.1:6000\""] {
        let config = parse(&format!("{CACHE}[http]\nlisten = {listen}")).unwrap();
        assert_eq!(config.http.unwrap().listen.0.to_string(), "127.0.0.1:6000");
    }
}

#[test]
fn errors_point_at_their_line() {
    let pin = "[[next_hop]]\naddress = \"*\"\nport = 1\nmac = \"02:00:00:00:00:01\"\n";
    let interface = |port| {
        format!(
            "[[interface]]\nport = {port}\nmac = \"02:00:00:00:00:01\"\naddresses = [\"10.0.0.{port}/8\"]\n"
        )
    };
    let neighbor =
        "[bgp]\nasn = 1\nrouter_id = '192.0.2.1'\n[[bgp.neighbor]]\naddress = '::1'\nasn = 2\n";
    let frr = "[export]\nfile = 'a'\nformat = 'frr'\ncommand = ['c']\n";
    for (rest, line, cause) in [
        ("polcy = \"tc\"", 3, "unknown field `polcy`"),
        ("policy = \"best\"", 3, "tc"),
        ("policy = \"static\"", 3, "replay only"),
        ("alpha = 0", 3, "above 0"),
        ("alpha = 'auto'", 3, "adaptive"),
        ("policy = 'adaptive'\nalpha = 'auto'", 4, "max_writes_per_second"),
        ("write_delay = '5'", 3, "unit"),
        ("[openflow]\nlisten = \"here\"", 4, "expected a port"),
        ("[routes]\nspeed = 0", 4, "above 0"),
        (&pin.replace("02:", "01:"), 6, "unicast MAC"),
        (&pin.replace('*', "192.0.2.300"), 4, "expected an IP address"),
        (&pin.repeat(2), 7, "pinned twice"),
        (&(interface(1) + &interface(2)), 7, "overlaps"),
        (&interface(1).replace("/8", ""), 6, "with their lengths"),
        ("[bgp]\nasn = 1\nrouter_id = \"192.0.2.1\"\nhold_time = 2", 6, "at least 3"),
        ("pins = ['10.0.0.0/33']", 3, "33"),
        ("miss_next_hops = ['fe80::1']", 3, "link-local"),
        ("miss_next_hops = ['192.0.2.1', '192.0.2.2']", 3, "each family"),
        ("[watch]", 3, "nothing to watch"),
        ("[sflow]\n[watch]\ncapacities = []", 4, "1 to 32"),
        ("[kernel]\nprotocol = 186", 4, "a routing daemon uses"),
        ("policy = 'cacheflow'\n[kernel]", 4, "miss_next_hops"),
        ("[routes]\nkernel_table = 0", 4, "routing table from 1"),
        ("[routes]\nkernel_table = 'no such name'", 4, "rt_tables"),
        ("[routes]\nkernel_table = 'main'\n[kernel]", 4, "table"),
        ("[fpm]\nlisten = 2620\nforward = '127.0.0.1:2620'", 3, "own address"),
        ("[fpm]\nlisten = 2621\nforward = '127.0.0.1:2620'\n[bmp]", 3, "other sources"),
        ("[fpm]\nsweep = true", 3, "needs forward"),
        ("[fpm]\nallow = ['192.0.2.1']\n[kernel]", 3, "only loopback"),
        ("policy = 'cacheflow'\n[export]\nfile = 'a'\nformat = 'frr'", 4, "punt entries"),
        ("policy = 'lru'\n[export]\nfile = 'a'\nformat = 'frr'", 4, "invents"),
        ("[export]\nfile = 'a'\nchanges_file = 'b'\ncommand = ['c']", 5, "needs format"),
        ("[export]\nfile = 'a'\nformat = 'frr'\nchanges_file = 'b'", 6, "needs a command"),
        (&format!("{frr}changes_file = './a'"), 7, "would replace file"),
        (&format!("policy = 'lru'\n{neighbor}announce = true"), 7, "allow_invented_prefixes"),
        (&format!("{neighbor}community = '1:2'"), 6, "need announce"),
        (&format!("{neighbor}announce = true\ncommunity = '1:70000'"), 10, "community"),
    ] {
        let error = parse(&format!("{CACHE}{rest}")).unwrap_err().to_string();
        assert!(
            error.starts_with(&format!("test.toml, line {line}: ")) && error.contains(cause),
            "{error}"
        );
    }
}

#[test]
fn files_are_relative_to_the_configuration_which_may_come_from_windows() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("rulecache.toml");
    fs::write(
        &path,
        format!("\u{feff}{CACHE}[routes]\nfiles = [\"table.txt\"]\n").replace('\n', "\r\n"),
    )
    .unwrap();
    assert_eq!(Config::load(&path, Ok).unwrap().routes.files, [folder.path().join("table.txt")]);
}

#[test]
fn every_example_loads_with_its_files() {
    let folder = fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("config")).unwrap();
    let paths = folder.map(|entry| entry.unwrap().path());
    let examples: Vec<_> = paths.filter(|path| path.extension() == Some("toml".as_ref())).collect();
    assert!(examples.len() >= 2);
    for path in examples {
        let mut config = Config::load(&path, Ok).unwrap();
        // Its folder is made when the service starts.
        config.export = None;
        check_files(&Setup::resolve(config).unwrap().files).unwrap();
    }
}

#[test]
fn a_configuration_may_be_saved_as_utf16() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("rulecache.toml");
    for (mark, order) in [("\u{feff}", u16::to_le_bytes as fn(_) -> _), ("", u16::to_be_bytes)] {
        let text = format!("{mark}{CACHE}alpha = 3\n").replace('\n', "\r\n");
        fs::write(&path, text.encode_utf16().flat_map(order).collect::<Vec<_>>()).unwrap();
        assert_eq!(Config::load(&path, Ok).unwrap().cache.alpha().fixed(), Some(3));
    }
}

#[test]
fn routes_that_a_target_cannot_express_or_hold_stop_the_start() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("rulecache.toml");
    let table: String = (0..11).map(|n| format!("10.{n}.0.0/16 eth0\n")).collect();
    fs::write(folder.path().join("table"), table).unwrap();
    let frr = "[export]\nfile = 'a'\nformat = 'frr'\ncommand = ['c']\n";
    for (rest, cause) in [
        ("[kernel]", "needs an address as every next hop"),
        ("[export]\nfile = 'out'\nformat = 'bird'", "needs an address as every next hop"),
        ("[export]\nfile = 'table'", "would replace"),
        ("[export]\nfile = 'absent/out'", "absent"),
        (&format!("{frr}changes_file = 'table'"), "changes_file would replace"),
        (&format!("{frr}changes_file = 'absent/out'"), "absent"),
        ("pins = ['10.0.0.0/8']", "11"),
    ] {
        fs::write(&path, format!("{CACHE}{rest}\n[routes]\nfiles = ['table']")).unwrap();
        let error = check_files(&Config::load(&path, Setup::resolve).unwrap().files).err().unwrap();
        assert!(error.to_string().contains(cause), "{error}");
    }
}

#[test]
fn no_error_shows_a_password_however_it_is_mistyped() {
    let head = format!("{CACHE}[bgp]\nasn = 1\nrouter_id = '192.0.2.9'\n");
    let neighbor = format!("{head}[[bgp.neighbor]]\naddress = '192.0.2.1'\nasn = 2\n");
    let long = format!("password = '{}'", "hunter2".repeat(12));
    let lines = [
        "password = hunter2",
        "password hunter2",
        "password = 'hunter2",
        "pwd = 'hunter2'",
        "password = ['hunter2']",
        "password = \"hunter2\\q\"",
        "password = \"\"\"\nhunter2\\q\"\"\"",
        "password = 'a'\npassword = 'hunter2'",
        &long,
    ];
    let inline = format!("{head}neighbor = [{{ address = 'x', asn = 2, password = 'hunter2' }}]");
    for text in lines.map(|line| format!("{neighbor}{line}")).into_iter().chain([inline]) {
        let error = parse(&text).unwrap_err().to_string();
        assert!(error.contains(", line ") && !error.contains("hunter2"), "{error}");
    }
    let config = parse(&format!("{neighbor}password = 'hunter2'")).unwrap();
    assert!(!format!("{config:?}").contains("104, 117"));
}

#[test]
fn a_fabric_that_the_daemon_could_not_reach_is_refused_at_its_line() {
    let head = "[cache]\ncapacity = 10\nplacement = 'pooled'\n[openflow]\n[[switch]]\nname = 'a'\ndatapath_id = 1\n[[switch]]\nname = 'b'\n";
    let link = "datapath_id = 2\n[[link]]\nbetween = ['a', 'b']\n";
    let hop = "[[next_hop]]\naddress = 'x'\nport = 1\nmac = '02:00:00:00:00:01'\n";
    for (text, expected) in [
        (head.to_string(), "line 8: a member needs either"),
        (format!("{head}datapath_id = 1"), "line 8: two members have this datapath_id"),
        (format!("{head}neighbor = '192.0.2.1'"), "line 8: this member's neighbor needs"),
        (format!("{head}{link}"), "line 11: a link between OpenFlow members needs `ports`"),
        (format!("{head}datapath_id = 2\n{hop}switch = 'c'"), "line 15: there is no member"),
        (format!("{head}{link}").replace("10", "4"), "line 2: the capacity of a is too small"),
        (head.replace("pooled", "hp"), "line 3: this placement is for replay only"),
    ] {
        let error = parse(&text).unwrap_err().to_string();
        assert!(error.contains(expected), "{expected}: {error}");
    }
    let own = hop.replace("port = 1", "port = 7\nswitch = 'b'");
    let config = parse(&format!("{head}{link}ports = [3, 4]\n{hop}{own}")).unwrap();
    let ports = |member| {
        Vec::from_iter(config.member(Some(member)).next_hops.iter().map(|it| it.get_ref().port.0))
    };
    assert_eq!([ports(0), ports(1)], [[1], [7]]);
    let uneven = Setup::parse(&format!("{head}{link}ports = [3, 4]\n{own}")).unwrap();
    assert!(uneven.warnings().iter().any(|it| it.starts_with("a has no way to x")));
}
