//! Strikes a full table with each event that could hold up the loop, and times `/healthz` meanwhile.
//! The yardstick is the CPU time that the loop needs to take in that table by BGP.
//!
//! `RULECACHE_STALLS` chooses one group of events by its name.

mod caches;
mod feeds;
mod switches;

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{Ipv4Addr, TcpStream};
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{self, sleep};
use std::time::{Duration, Instant};

use serde_json::Value;

use crate::bgp_table::updates;
use crate::compare::compare;
use crate::harness::agent::{Agent, accepting_bgp};
use crate::harness::scripted_peer::ScriptedPeer;
use crate::table::Table;

/// For what an event leads to after its effect shows.
const AFTERMATH: Duration = Duration::from_millis(1200);
const PATIENCE: Duration = Duration::from_secs(120);

pub struct Bench<'a> {
    table: &'a Table,
    /// In seconds.
    intake: f64,
}

/// Asks again and again over one connection, and returns the longest wait.
fn longest_wait(agent: &Agent, is_over: &AtomicBool) -> Duration {
    let mut server = BufReader::new(TcpStream::connect(agent.address("http")).unwrap());
    let mut longest = Duration::ZERO;
    while !is_over.load(Ordering::Relaxed) {
        let (start, mut length) = (Instant::now(), 0);
        server.get_mut().write_all(b"GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n").unwrap();
        for line in server.by_ref().lines().map(Result::unwrap).take_while(|line| !line.is_empty())
        {
            length = line.strip_prefix("content-length: ").map_or(length, |it| it.parse().unwrap());
        }
        server.read_exact(&mut vec![0; length]).unwrap();
        longest = longest.max(start.elapsed());
        sleep(Duration::from_millis(5));
    }
    longest
}

fn wait_for_status(agent: &Agent, holds: impl Fn(&Value) -> bool) {
    let start = Instant::now();
    while !holds(&agent.status()) {
        assert!(start.elapsed() < PATIENCE, "the event has had no effect: {}", agent.status());
        sleep(Duration::from_millis(50));
    }
}

fn wait_for_table(agent: &Agent, routes: usize) {
    wait_for_status(agent, |status| status["routes"] == routes && status["table_complete"] == true);
}

/// The CPU time of the first thread, which runs the loop.
fn loop_seconds(agent: &Agent) -> f64 {
    let path = format!("/proc/{0}/task/{0}/schedstat", agent.process.id());
    let nanoseconds = std::fs::read_to_string(path).unwrap();
    nanoseconds.split(' ').next().unwrap().parse::<f64>().unwrap() / 1e9
}

impl Bench<'_> {
    /// `event` returns once its effect shows.
    fn strike<T>(&self, agent: &Agent, what: &str, event: impl FnOnce() -> T) -> T {
        let is_over = AtomicBool::new(false);
        thread::scope(|scope| {
            let prober = scope.spawn(|| longest_wait(agent, &is_over));
            let start = Instant::now();
            let result = std::panic::catch_unwind(std::panic::AssertUnwindSafe(event));
            let seconds = start.elapsed().as_secs_f64();
            sleep(AFTERMATH);
            is_over.store(true, Ordering::Relaxed);
            let wait = prober.join().unwrap().as_secs_f64();
            println!(
                "| {what} | {:.0} ms | {:.2} | {seconds:.1} s |",
                wait * 1e3,
                wait / self.intake
            );
            result.unwrap()
        })
    }
}

pub fn run(table: &Table) {
    let stream = updates(table).concat();
    let [intake] = compare([&|| {
        let bgp = accepting_bgp(Ipv4Addr::LOCALHOST.into());
        let agent = Agent::start(&format!("[cache]\ncapacity = 16000\n{bgp}"), &[]);
        let mut peer = ScriptedPeer::establish(agent.address("bgp"));
        let before = loop_seconds(&agent);
        peer.send(&stream);
        wait_for_table(&agent, table.routes.len());
        loop_seconds(&agent) - before
    }]);
    println!("the loop takes in {} routes by BGP in {intake:.3} s of CPU time", table.routes.len());
    println!("| event | longest wait | ratio | it takes |");
    let (bench, chosen) = (Bench { table, intake }, std::env::var("RULECACHE_STALLS").ok());
    let groups: [(_, fn(&Bench<'_>)); 10] = [
        ("bmp", feeds::bmp),
        ("fpm", feeds::fpm),
        ("kernel", feeds::kernel),
        ("next-hops", feeds::next_hops),
        ("wide", caches::wide_entry),
        ("large", caches::large),
        ("filling", caches::filling),
        ("choices", caches::choices),
        ("read-back", switches::read_back),
        ("switches", switches::many),
    ];
    for (name, run) in groups {
        if chosen.as_ref().is_none_or(|chosen| chosen == name) {
            run(&bench);
        }
    }
}
