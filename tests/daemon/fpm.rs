//! The agent between zebra and an FPM listener. The kernel, which zebra also writes to, is the judge.

use std::collections::BTreeMap;
use std::io::{Read, Write};
use std::net::{IpAddr, Shutdown, TcpListener, TcpStream};
use std::process::Command;
use std::sync::{Arc, Mutex};

use ipnet::IpNet;
use serde_json::{Value, json};

use crate::forwarding_table::{ForwardingTable, Way};
use crate::harness::agent::{Agent, BINARY};
use crate::harness::frr::{Frr, Release};
use crate::harness::sandbox::Sandbox;
use crate::harness::wait::eventually;
use crate::linux_router::{Upstream, example, frr, offers, on_demand};
use crate::namespace::{ip_batch, isolated_with_frr, on_each_frr};
use crate::routes::{ip, net};

/// What a listener has been sent, read without the agent's decoder.
#[derive(Default)]
struct Heard {
    objects: BTreeMap<u32, Vec<u8>>,
    /// The attributes of each, and whether it discards.
    routes: BTreeMap<IpNet, (Vec<u8>, bool)>,
    connection: Option<TcpStream>,
}

fn attribute(mut all: &[u8], wanted: u16) -> Option<&[u8]> {
    while let [a, b, c, d, ..] = *all {
        let length = usize::from(u16::from_ne_bytes([a, b]));
        if u16::from_ne_bytes([c, d]) & 0x3fff == wanted {
            return Some(&all[4..length]);
        }
        all = &all[length.next_multiple_of(4)..];
    }
    None
}

fn number(bytes: &[u8]) -> u32 {
    u32::from_ne_bytes(*bytes.first_chunk().unwrap())
}

fn address(bytes: &[u8]) -> IpAddr {
    <[u8; 4]>::try_from(bytes)
        .map_or_else(|_| <[u8; 16]>::try_from(bytes).unwrap().into(), IpAddr::from)
}

impl Heard {
    /// Like `fpmsyncd`, it confirms each route, and cannot use one whose object it lacks.
    fn take(&mut self, message: &[u8]) {
        let (kind, body) = (u16::from_ne_bytes([message[4], message[5]]), &message[16..]);
        let id = || number(attribute(&body[8..], 1).unwrap());
        let prefix = || IpNet::new(address(attribute(&body[12..], 1).unwrap()), body[1]).unwrap();
        match kind {
            24 => {
                let object = attribute(&body[12..], 30).map(number);
                let is_usable = object.is_none_or(|id| self.objects.contains_key(&id));
                self.routes
                    .extend(is_usable.then(|| (prefix(), (body[12..].into(), body[7] == 6))));
                let mut reply =
                    [&[1, 1], &(message.len() as u16 + 4).to_be_bytes(), message].concat();
                reply[4 + 24..][..4].copy_from_slice(&(number(&body[8..]) | 0x4000).to_ne_bytes());
                _ = self.connection.as_ref().unwrap().write_all(&reply);
            }
            25 => _ = self.routes.remove(&prefix()),
            104 => _ = self.objects.insert(id(), body[8..].into()),
            105 => _ = self.objects.remove(&id()),
            _ => {}
        }
    }

    fn members(&self, attributes: &[u8], gateway: u16) -> Way {
        let gateway = attribute(attributes, gateway).map(|bytes| format!("{} ", address(bytes)));
        [gateway.unwrap_or_default() + "up0"].into()
    }

    fn of_object(&self, id: &[u8]) -> Way {
        let Some(object) = self.objects.get(&number(id)) else { return ["unknown".into()].into() };
        match attribute(object, 2) {
            Some(group) => group.chunks(8).flat_map(|member| self.of_object(member)).collect(),
            None => self.members(object, 6),
        }
    }

    fn way(&self, (attributes, discards): &(Vec<u8>, bool)) -> Way {
        match (attribute(attributes, 30), attribute(attributes, 9)) {
            _ if *discards => ["blackhole".into()].into(),
            (Some(id), _) => self.of_object(id),
            (_, Some(multipath)) => {
                let size = usize::from(u16::from_ne_bytes([multipath[0], multipath[1]]));
                multipath.chunks(size).flat_map(|member| self.members(&member[8..], 5)).collect()
            }
            _ => self.members(attributes, 5),
        }
    }
}

/// It keeps its table from one connection to the next, as `fpmsyncd` does.
struct Listener(Arc<Mutex<Heard>>);

impl Listener {
    fn start() -> Self {
        let (socket, heard) =
            (TcpListener::bind("127.0.0.1:2620").unwrap(), Arc::<Mutex<Heard>>::default());
        let this = Self(heard.clone());
        std::thread::spawn(move || {
            for mut stream in socket.incoming().flatten() {
                heard.lock().unwrap().connection = stream.try_clone().ok();
                let mut header = [0; 4];
                while stream.read_exact(&mut header).is_ok() {
                    assert_eq!(header[..2], [1, 1]);
                    let mut frame =
                        vec![0; usize::from(u16::from_be_bytes([header[2], header[3]])) - 4];
                    let mut rest = stream.read_exact(&mut frame).map_or(&[][..], |()| &frame);
                    while !rest.is_empty() {
                        let message = rest.split_off(..number(rest) as usize).unwrap();
                        heard.lock().unwrap().take(message);
                    }
                }
            }
        });
        this
    }

    fn restart_empty(&self) {
        let mut heard = self.0.lock().unwrap();
        heard.connection.as_ref().unwrap().shutdown(Shutdown::Both).unwrap();
        (heard.routes, heard.objects) = Default::default();
    }

    /// Without the link-local networks, which have one prefix on all links.
    fn table(&self) -> ForwardingTable {
        let heard = self.0.lock().unwrap();
        let routes = heard.routes.iter().filter(|(prefix, _)| **prefix != net("fe80::/64"));
        ForwardingTable(routes.map(|(&prefix, route)| (prefix, heard.way(route))).collect())
    }

    /// Waits until it has the kernel's routes but for the `withheld` ones, each as the kernel has it.
    #[track_caller]
    fn has_all_but(&self, withheld: &[&str]) {
        self.comes_to_all_but(withheld, || ());
    }

    /// The same, with `traffic` meanwhile.
    #[track_caller]
    fn comes_to_all_but(&self, withheld: &[&str], traffic: impl Fn()) {
        // zebra 10 adds the router's own addresses.
        let plain = |mut table: ForwardingTable| {
            table.0.retain(|prefix, _| prefix.prefix_len() < prefix.max_prefix_len());
            table.0.remove(&net("fe80::/64"));
            table
        };
        let difference = || {
            traffic();
            let (mut expected, held) = (plain(ForwardingTable::main()), plain(self.table()));
            let is_there = withheld.iter().all(|prefix| expected.0.remove(&net(prefix)).is_some());
            (held != expected || !is_there).then_some((held, expected))
        };
        eventually(difference, None);
    }
}

fn agent() -> (Agent, Sandbox) {
    agent_of(&on_demand(&example("fpm.toml")))
}

fn agent_of(config: &str) -> (Agent, Sandbox) {
    let folder = Sandbox::new();
    let config = config.replace("/var/lib/rulecache/", folder.path("").to_str().unwrap());
    (Agent::spawn(Command::new(BINARY), &config, &[]), folder)
}

fn wait_until_fed(agent: &Agent) {
    eventually(|| agent.status()["feeds"][0]["state"].clone(), "established");
    agent.wait_until_running();
}

const TABLE: [(&str, &str); 6] = [
    ("10.0.0.0/8", "192.0.2.1"),
    ("10.1.0.0/16", "192.0.2.2"),
    ("11.1.0.0/16", "192.0.2.3"),
    ("12.0.0.0/8", "192.0.2.4"),
    ("13.0.0.0/8", "192.0.2.4"),
    ("2001:db8::/36", "2001:db8:ffff::3"),
];

fn zebra(release: Release, flags: &str, more: &str) -> Frr {
    let own =
        "ip route 11.0.0.0/8 blackhole\n".to_owned() + more + &example("routers/frr-fpm.conf");
    frr(release, &format!("zebra -M dplane_fpm_nl{flags}"), &own)
}

on_each_frr!(
    the_listener_gets_the_chosen_routes_and_all_others_with_objects_or_without,
    either_side_or_the_agent_may_restart,
    adaptive_gives_the_listener_a_busy_route_whole_and_a_table_that_fits,
);

fn adaptive_gives_the_listener_a_busy_route_whole_and_a_table_that_fits(release: Release) {
    let (listener, upstream) = (Listener::start(), Upstream::start(1));
    let (agent, _folder) = agent_of(&example("fpm.toml").replace("16000", "4"));
    let _frr = zebra(release, "", "");
    upstream.announce(&offers(&TABLE));
    eventually(|| ForwardingTable::main().way("2001:db8::1"), "2001:db8:ffff::3 up0");
    wait_until_fed(&agent);
    let busy = || {
        agent.sample(1000, &[ip("10.0.0.1"); 9]);
        ["10.0.0.1", "10.1.0.1"].map(|address| listener.table().way(address))
    };
    eventually(busy, ["192.0.2.1 up0", "192.0.2.2 up0"]);
    drop(agent);

    let (_agent, _folder) = agent_of(&example("fpm.toml"));
    listener.has_all_but(&[]);
}

fn the_listener_gets_the_chosen_routes_and_all_others_with_objects_or_without(release: Release) {
    let (listener, [first, second]) = (Listener::start(), [1, 2].map(Upstream::start));
    let (agent, _folder) = agent();
    let frr = zebra(release, "", "");
    first.announce(&offers(&TABLE));
    listener.has_all_but(&[
        "10.0.0.0/8",
        "10.1.0.0/16",
        "12.0.0.0/8",
        "13.0.0.0/8",
        "2001:db8::/36",
    ]);
    wait_until_fed(&agent);
    let traffic = || agent.sample(1000, &["10.0.0.1", "2001:db8::1"].map(ip));
    let withheld = ["12.0.0.0/8", "13.0.0.0/8"];
    listener.comes_to_all_but(&withheld, traffic);
    for setting in ["", "no fpm use-next-hop-groups\n"] {
        frr.configure(setting);
        second.announce(&offers(&[("10.1.0.0/16", "192.0.2.5"), ("10.2.0.0/16", "192.0.2.5")]));
        eventually(|| ForwardingTable::main().way("10.1.0.1"), "192.0.2.2 up0+192.0.2.5 up0");
        listener.comes_to_all_but(&withheld, traffic);

        let statics = "ip route 10.2.0.0/16 192.0.2.7\nip route 12.0.0.0/8 192.0.2.7\n";
        frr.configure(statics);
        listener.comes_to_all_but(&withheld[1..], traffic);
        frr.configure(&statics.replace("ip route", "no ip route"));
        second.announce(&[]);
        eventually(|| ForwardingTable::main().way("10.2.0.1"), "192.0.2.1 up0");
        listener.comes_to_all_but(&withheld, traffic);
    }
    assert_eq!(agent.status()["problems"], json!([]));
}

fn either_side_or_the_agent_may_restart(release: Release) {
    let (listener, upstream) = (Listener::start(), Upstream::start(1));
    let (mut agent, _folder) = agent();
    let frr = zebra(release, "", "ip route 14.0.0.0/8 192.0.2.7\n");
    upstream.announce(&offers(&TABLE));
    eventually(|| ForwardingTable::main().way("2001:db8::1"), "2001:db8:ffff::3 up0");
    wait_until_fed(&agent);
    agent.sample(9000, &[ip("10.0.0.1")]);
    let all = ["10.0.0.0/8", "10.1.0.0/16", "12.0.0.0/8", "13.0.0.0/8", "2001:db8::/36"];
    listener.has_all_but(&all[2..]);
    listener.restart_empty();
    listener.has_all_but(&all[2..]);

    drop(frr);
    // zebra 10 would keep what the kernel has for some minutes.
    ip_batch("route del 14.0.0.0/8");
    agent.problem("zebra is not connected");
    eventually(|| listener.table().way("10.0.0.1"), "192.0.2.99 up0");
    let _frr = zebra(release, "", "");
    listener.has_all_but(&all);
    wait_until_fed(&agent);
    agent.sample(9000, &[ip("10.0.0.1")]);
    listener.has_all_but(&all[2..]);

    agent.process.kill();
    let (agent, _folder) = self::agent();
    listener.has_all_but(&all);
    wait_until_fed(&agent);
    agent.sample(9000, &[ip("10.0.0.1")]);
    listener.has_all_but(&all[2..]);
    agent.process.signal("TERM");
    listener.has_all_but(&all);
}

/// zebra 10.3 finds no route for any reply, even a listener's own, so only its counters can tell.
#[test]
fn a_zebra_that_waits_for_the_hardware_reads_a_reply_for_each_route_and_stays_connected() {
    isolated_with_frr(Release::Unpacked, |release| {
        let (listener, upstream) = (Listener::start(), Upstream::start(1));
        let (agent, _folder) = agent();
        let frr = zebra(release, " --asic-offload=notify_on_offload", "");
        wait_until_fed(&agent);
        let counter = |key| {
            let all: Value = serde_json::from_str(&frr.ask("show fpm counters json")).unwrap();
            all[key].as_u64().unwrap()
        };
        let before = counter("bytes-read");
        upstream.announce(&offers(&TABLE[..5]));
        eventually(|| listener.table().way("11.1.0.1"), "192.0.2.3 up0");
        // The frame of an IPv4 route with an object has 56 bytes.
        eventually(|| counter("bytes-read") - before, 5 * 56);
        assert_eq!(agent.status()["feeds"][0]["readings"], 1);
    });
}
