//! What happens to one large cache that learns from samples.

use std::net::{IpAddr, Ipv4Addr};
use std::thread::sleep;
use std::time::Duration;

use ipnet::Ipv4Net;
use serde_json::Value;

use super::{Bench, wait_for_status, wait_for_table};
use crate::bgp_table::updates;
use crate::harness::agent::{Agent, accepting_bgp};
use crate::harness::scripted_peer::{ScriptedPeer, announcement, withdrawal};
use crate::table::Table;

const EXPORT: &str = "[sflow]\nlisten = 0\n[export]\nfile = 'out'\nmin_interval = '100ms'\n";
const MISS_PATH: &str = "miss_next_hops = ['192.0.2.99']";

/// An address of each of `count` routes, spread over the table.
pub fn addresses(table: &Table, count: usize) -> Vec<IpAddr> {
    let routes = table.routes.iter().filter(|route| !route.0.addr().is_unspecified());
    let spread = routes.step_by(table.routes.len() / count).take(count);
    spread.map(|(prefix, _)| prefix.broadcast().into()).collect()
}

/// Sends each of `count` routes more than an entry costs.
pub fn fill(agent: &Agent, table: &Table, count: usize) {
    (0..3).for_each(|_| agent.sample(1000, &addresses(table, count)));
}

/// A /8 in which the table has no route, and the first `count` /24s in it.
fn unused(table: &Table, count: usize) -> (Ipv4Net, Vec<Ipv4Net>) {
    let mut all = (1..224).map(|first| Ipv4Net::new([first, 0, 0, 0].into(), 8).unwrap());
    let free = all.find(|area| !table.routes.iter().any(|route| area.contains(&route.0))).unwrap();
    (free, free.subnets(24).unwrap().take(count).collect())
}

pub fn announce(peer: &mut ScriptedPeer, prefixes: &[Ipv4Net], hop: u8, origin: u32) {
    let hop = Ipv4Addr::new(192, 0, 2, hop);
    prefixes.chunks(900).for_each(|some| peer.send(&announcement(some, hop, origin)));
}

pub fn wide_entry(bench: &Bench<'_>) {
    for (cap, more) in [("", ""), ("max_writes_per_second = 100", ", under a cap on writes")] {
        let bgp = accepting_bgp(Ipv4Addr::LOCALHOST.into());
        let cache = format!("policy = 'adaptive'\ncapacity = 64000\nalpha = 1\n{MISS_PATH}\n{cap}");
        let agent = Agent::start(&format!("[cache]\n{cache}\n{EXPORT}{bgp}"), &[]);
        let (mut peer, (outer, inner)) =
            (ScriptedPeer::establish(agent.address("bgp")), unused(bench.table, 16_000));
        announce(&mut peer, &[&inner[..], &[outer]].concat(), 1, 64502);
        peer.send(&updates(bench.table).concat());
        wait_for_status(&agent, |status| status["switches"][0]["state"] == "running");
        for _ in 0..3 {
            agent.sample(100_000, &[outer.broadcast().into(); 100]);
            sleep(Duration::from_secs(1));
        }
        let what = format!("16,000 routes change inside one entry of `adaptive`{more}");
        bench.strike(&agent, &what, || {
            announce(&mut peer, &inner, 2, 64502);
            wait_for_status(&agent, |status| status["switches"][0]["entries"] == inner.len() + 1);
        });
    }
}

pub fn large(bench: &Bench<'_>) {
    let table = bench.table;
    for policy in ["tc-lazy", "adaptive"] {
        let config = format!(
            "[cache]\npolicy = '{policy}'\ncapacity = 64000\nalpha = 400\n{MISS_PATH}\n\
             state_file = 'state'\npin_origins = [64999]\n[routes]\nfiles = ['table']\n{EXPORT}{}",
            accepting_bgp(Ipv4Addr::LOCALHOST.into())
        );
        let lines = |hop: &dyn Fn(Ipv4Addr) -> Ipv4Addr| {
            String::from_iter(
                table.routes.iter().map(|&(prefix, its)| format!("{prefix} {}\n", hop(its))),
            )
        };
        let (first, what) =
            (lines(&|own| own), |event: &str| format!("`{policy}`, 64,000 slots: {event}"));
        let agent = Agent::start(&config, &[("table", first.as_bytes())]);
        let mut peer = ScriptedPeer::complete(agent.address("bgp"));
        bench.strike(&agent, &what("samples of every route, with exports"), || {
            agent.sample(100, &addresses(table, table.routes.len()));
            fill(&agent, table, 60_000);
        });
        bench.strike(&agent, &what("the state is saved"), || sleep(Duration::from_secs(10)));
        let state = std::fs::read(agent.folder.path("state")).unwrap();
        bench.strike(&agent, &what("1,000 routes arrive that are pinned"), || {
            announce(&mut peer, &unused(table, 1000).1, 1, 64999);
            wait_for_status(&agent, |status| status["switches"][0]["pinned"] == 1000);
        });
        bench.strike(&agent, &what("a pinned route comes and goes that covers the table"), || {
            let halves = Vec::from_iter(Ipv4Net::default().subnets(1).unwrap());
            let has_no_room = |status: &Value| status["problems"].to_string().contains("no room");
            announce(&mut peer, &halves, 1, 64999);
            wait_for_status(&agent, has_no_room);
            peer.send(&withdrawal(&halves));
            wait_for_status(&agent, |status| !has_no_room(status));
        });
        fill(&agent, table, 60_000);
        agent.folder.write("table", lines(&|own| Ipv4Addr::from_bits(own.to_bits() ^ 0x100)));
        bench.strike(&agent, &what("a reload of files changes every route"), || {
            agent.process.signal("HUP");
            wait_for_status(&agent, |_| agent.process.output().contains("route files reloaded"));
        });
        agent.change("capacity = 64000", "capacity = 128000");
        fill(&agent, table, 200_000);
        let entries = agent.status()["switches"][0]["entries"].clone();
        bench.strike(
            &agent,
            &what(&format!("with twice the slots, {entries} entries are listed")),
            || agent.ask("entries --sort traffic --format csv"),
        );
        bench.strike(&agent, &what("a reload takes it back to those slots"), || {
            agent.change("capacity = 128000", "capacity = 64000")
        });
        drop((agent, peer));

        let config = config.replace("files = ['table']", "");
        let agent = Agent::start(&config, &[("state", &state)]);
        let (mut peer, stream) =
            (ScriptedPeer::establish(agent.address("bgp")), updates(table).concat());
        bench.strike(&agent, &what("a warm start"), || {
            peer.send(&stream);
            wait_for_table(&agent, table.routes.len());
            wait_for_status(&agent, |status| {
                status["switches"][0]["entries"].as_u64() > Some(30_000)
            });
        });
    }
}

pub fn filling(bench: &Bench<'_>) {
    let table = bench.table;
    for (capacity, kind) in [(64_000, "any"), (64_000, "routes"), (600_000, "any")] {
        let config = format!(
            "[cache]\npolicy = 'adaptive'\nalpha = 'auto'\nmax_writes_per_second = 5000\ncapacity = {capacity}\n\
             entries = '{kind}'\n{MISS_PATH}\n[routes]\nfiles = [{:?}]\n[sflow]\nlisten = 0\n[watch]\ncapacities = [{capacity}]\n",
            table.path
        );
        let agent = Agent::start(&config, &[]);
        bench.strike(
            &agent,
            &format!("`adaptive` fills {capacity} slots, with entries = {kind}"),
            || {
                agent.sample(1000, &addresses(table, 10_000));
                wait_for_status(&agent, |status| {
                    status["switches"][0]["entries"].as_u64() > Some(50_000)
                });
            },
        );
    }
}

pub fn choices(bench: &Bench<'_>) {
    for policy in ["top-n", "cacheflow"] {
        let (cache, table) =
            (format!("policy = '{policy}'\ncapacity = 16000\ninterval = 5"), bench.table);
        let config = format!(
            "[cache]\n{cache}\n{MISS_PATH}\n[routes]\nfiles = [{:?}]\n{EXPORT}",
            table.path
        );
        let agent = Agent::start(&config, &[]);
        bench.strike(&agent, &format!("`{policy}` chooses 16,000 of 100,000 busy routes"), || {
            agent.sample(100, &addresses(table, 100_000));
            wait_for_status(&agent, |status| status["switches"][0]["entries"] != 0);
        });
    }
}
