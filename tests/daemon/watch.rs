//! `rulecache watch` on a Linux router that forwards real packets, and the way from there to a drain.

use std::collections::BTreeSet;
use std::process::Command;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::thread::{JoinHandle, sleep};
use std::time::Duration;

use fastrand::Rng;
use ipnet::IpNet;
use serde_json::{Value, json};

use crate::exported::MISS_PORT;
use crate::harness::agent::{Agent, BINARY};
use crate::harness::frames::{Probe, mac_text};
use crate::harness::ovs::PORTS;
use crate::harness::process::Process;
use crate::harness::sandbox::Sandbox;
use crate::harness::wait::{eventually, wait_for, wait_until};
use crate::harness::wire::{Wire, ingress};
use crate::namespace::{Monitor, ip_batch, isolated, listed, own_routes};
use crate::routes::{Routes, hop, hop_mac, ip, net};

/// Three minutes of traffic.
const MOST_BURSTS: usize = 18_000;

fn commands(routes: &Routes, verb: &str, table: &str) -> Vec<String> {
    let line = |(prefix, hop)| format!("route {verb} {prefix} via {hop} proto bgp table {table}\n");
    routes.with_hops().into_iter().map(line).collect()
}

/// A router with `routes` in its main table, whose next hops each have a MAC address of their own.
fn router(routes: &Routes) {
    for switch in ["ipv4/ip_forward", "ipv6/conf/all/forwarding"] {
        std::fs::write(format!("/proc/sys/net/{switch}"), "1").unwrap();
    }
    let neighbors = (1..=PORTS).chain([MISS_PORT]).flat_map(|port| {
        let line = |family| {
            format!(
                "neighbor add {} lladdr {} dev up0\n",
                hop(net(family), port),
                mac_text(hop_mac(port))
            )
        };
        ["0.0.0.0/0", "::/0"].map(line)
    });
    ip_batch(
        &(ingress() + &String::from_iter(neighbors) + &commands(routes, "add", "main").concat()),
    );
}

/// Sends probes into `in0`, and holds each that leaves to its route or to the miss path.
struct Traffic {
    /// Those that have left by their route, and those that have missed.
    counts: Arc<[AtomicU64; 2]>,
    is_over: Arc<AtomicBool>,
    thread: JoinHandle<()>,
}

impl Traffic {
    fn start(routes: Routes) -> Self {
        let (counts, is_over) = <(Arc<[AtomicU64; 2]>, Arc<AtomicBool>)>::default();
        let (tally, stop) = (counts.clone(), is_over.clone());
        let thread = std::thread::spawn(move || {
            let (source, sink) = (Wire::on("source0", false), Wire::on("far0", true));
            let mut destinations = routes.traffic(2000, &mut Rng::with_seed(2));
            destinations.extend(routes.edges());
            destinations.retain(|&address| routes.port_for(address).is_some());
            let ports = Vec::from_iter(destinations.iter().map(|&to| routes.port_for(to).unwrap()));
            let rng = &mut Rng::with_seed(3);
            for _ in (0..MOST_BURSTS).take_while(|_| !stop.load(Relaxed)) {
                for id in (0..20).map(|_| rng.usize(..destinations.len())) {
                    source.send(&Probe { id: id as u64, destination: destinations[id] }.arriving());
                }
                while let Some(frame) = sink.receive() {
                    let Some(id) = Probe::id_in(&frame).map(|id| id as usize) else { continue };
                    let way = [ports[id], MISS_PORT]
                        .iter()
                        .position(|&port| frame.starts_with(&hop_mac(port)));
                    tally[way.unwrap_or_else(|| panic!("{} is misrouted", destinations[id]))]
                        .fetch_add(1, Relaxed);
                }
                sleep(Duration::from_millis(10));
            }
        });
        Self { counts, is_over, thread }
    }

    /// That of the next thousand probes.
    fn hit_rate(&self) -> f64 {
        let read = || [0, 1].map(|way| self.counts[way].load(Relaxed) as f64);
        let before = read();
        wait_for("probes to leave", || {
            assert!(!self.thread.is_finished());
            let [hits, misses] = [0, 1].map(|way| read()[way] - before[way]);
            (hits + misses >= 1000.0).then(|| hits / (hits + misses))
        })
    }

    fn stop(self) {
        self.is_over.store(true, Relaxed);
        self.thread.join().unwrap();
    }
}

fn watch(folder: &Sandbox, flags: &str) -> Process {
    Process::spawn(Command::new(BINARY).arg("watch").args(flags.split(' ')), folder.path("output"))
}

fn prefixes(entries: &Value) -> BTreeSet<IpNet> {
    entries.as_array().unwrap().iter().map(|entry| net(entry["prefix"].as_str().unwrap())).collect()
}

#[test]
fn a_router_goes_from_watching_to_live_through_a_reload_to_a_drain_and_misroutes_no_probe() {
    isolated(|| {
        let mut routes = Routes::nested(120, &mut Rng::with_seed(1));
        routes.0.insert(net("198.51.100.0/24"), 3);
        router(&routes);
        let (traffic, folder, before) =
            (Traffic::start(routes.clone()), Sandbox::new(), listed(false));
        let mut watching = watch(
            &folder,
            "--interface in0 --duration 4 --target-miss-rate 30% --max-writes-per-second 40",
        );
        assert_eq!(watching.exit_code(), Some(0));
        assert_eq!((listed(false), listed(true).len(), traffic.hit_rate()), (before, 0, 1.0));
        let output = watching.output();
        assert!(
            output.contains("hit rate  writes/s") && output.contains("the table has only"),
            "{output}"
        );

        let agent =
            Agent::spawn(Command::new(BINARY), &output[output.find("[cache]").unwrap()..], &[]);
        // As a routing suite moves them, but the covers leave first.
        ip_batch(
            &commands(&routes, "add", "100")
                .into_iter()
                .rev()
                .chain(commands(&routes, "del", "main"))
                .collect::<String>(),
        );
        let (monitor, switch) = (Monitor::start(), || agent.status()["switches"][0].take());
        wait_until("a warm cache", || traffic.hit_rate() > 0.5 && own_routes().0.len() > 10);
        eventually(|| agent.status()["problems"].take(), json!([]));

        let capacity = format!("capacity = {}", switch()["capacity"]);
        agent.change(&capacity, "capacity = 10\npins = ['198.51.100.0/24']");
        let entries = || {
            let mut all: Value = serde_json::from_str(&agent.ask("entries --format json")).unwrap();
            all["switches"][0]["entries"].take()
        };
        let pin = (net("198.51.100.0/24"), ip("192.0.2.3"));
        wait_until("the pin, in a smaller cache", || {
            let held = own_routes().0;
            held.get(&pin.0) == Some(&pin.1)
                && held.len() <= 10
                && prefixes(&entries()) == held.into_keys().collect()
        });
        assert!(traffic.hit_rate() > 0.1);

        agent.change("[cache]", "[cache]\ndrain = true");
        wait_until("the drain", || agent.ask("status").contains("running, drained"));
        assert_eq!(own_routes().0, [pin].into());
        assert_eq!([&entries()[0]["reason"], &entries()[0]["next_hop"]], ["pin", "192.0.2.3"]);
        assert!(traffic.hit_rate() < 0.1);

        agent.change("drain = true", "");
        wait_until("the cache to fill", || own_routes().0.len() > 5 && switch()["drain"].is_null());
        traffic.stop();
        assert_eq!(monitor.states().iter().find_map(|state| state.misrouted(&routes)), None);
    });
}

#[test]
fn the_sampler_counts_what_enters_its_interface_for_another_host_also_once_that_is_made_anew() {
    isolated(|| {
        router(&Routes::of(&[("10.0.0.0/8", 1)]));
        let config = "[cache]\ncapacity = 4\n[routes]\nkernel_table = 'main'\n[sampler]\ninterfaces = ['in0']";
        let [all, some] =
            [1, 16].map(|one_in| Agent::start(&format!("{config}\nsample_one_in = {one_in}"), &[]));
        let packets = |agent: &Agent| agent.status()["samples"][0]["packets"].as_u64().unwrap();
        let send = |interface, to, count| {
            let (wire, frame) =
                (Wire::on(interface, false), Probe { id: 0, destination: ip(to) }.arriving());
            (0..count).for_each(|_| wire.send(&frame));
        };
        for sent in (100..=4000).step_by(100) {
            // These leave by it, enter elsewhere, and are for the router itself.
            send("in0", "10.0.0.1", 1);
            send("far0", "10.0.0.1", 1);
            send("source0", "192.0.2.254", 1);
            send("source0", if sent % 200 == 0 { "10.0.0.1" } else { "2001:db8::1" }, 100);
            eventually(|| packets(&all), sent);
        }
        // That is over five standard deviations.
        assert!((2600..5400).contains(&packets(&some)) && packets(&some) % 16 == 0);
        assert_eq!(all.status()["samples"][0]["interfaces"][0]["name"], "in0");

        ip_batch("link delete in0");
        all.problem("there is no interface \"in0\"");
        ip_batch(&ingress());
        eventually(|| all.get("/healthz").0, 200);
        send("source0", "10.0.0.1", 7);
        eventually(|| packets(&all), 4007);
    });
}

#[test]
fn it_names_the_capability_or_the_interface_that_it_lacks_and_answers_an_interrupt() {
    isolated(|| {
        let folder = Sandbox::new();
        let unknown = folder.run("watch --interface eth9");
        assert!(
            unknown.code == 1
                && unknown.stderr.contains("\"eth9\" to sample; this machine has lo, ")
        );
        let mut unprivileged = Command::new("setpriv");
        unprivileged.args([
            "--bounding-set=-net_raw",
            "--inh-caps=-all",
            BINARY,
            "watch",
            "--interface",
            "up0",
        ]);
        assert!(
            String::from_utf8(unprivileged.output().unwrap().stderr)
                .unwrap()
                .contains("needs CAP_NET_RAW")
        );

        let mut watching = watch(&folder, "--interface up0 --http 9653");
        wait_until("the page", || watching.output().contains("http://127.0.0.1:9653/"));
        assert!(folder.run("status").text().contains("watch-"));
        watching.signal("INT");
        assert_eq!(watching.exit_code(), Some(0));
        assert!(
            watching.output().contains("no capacity is known")
                && !watching.output().contains("[cache]")
        );
    });
}
