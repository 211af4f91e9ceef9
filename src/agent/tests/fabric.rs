//! A pool of fake switches, with every way checked after every single write.

use std::collections::BTreeSet;

use proptest::prelude::*;

use super::fake_switch::port_status;
use super::faults::{probes, unicast};
use super::*;
use crate::fabric::Topology;
use crate::fabric::tests::{topologies, topology};
use crate::testing::{Step, apply, property, scenario};
use crate::wire::host::is_routable;

/// Both ends of link n have the port `LINKS + n`.
const LINKS: u32 = 10;

pub struct Network {
    topology: Topology,
    setup: Arc<Setup>,
    pub agent: Agent,
    switches: Vec<FakeSwitch>,
    /// `None` for a member that has lost the agent, and forwards by what it holds.
    connections: Vec<Option<ConnectionId>>,
    links_down: BTreeSet<usize>,
    /// What the table has said of each address since all members last caught up.
    allowed: BTreeSet<(IpAddr, Option<u32>)>,
    opened: u64,
    now: Timestamp,
}

/// The sections of `topology`, whose members are each `reached` by some keys.
pub fn sections(topology: &Topology, reached: impl Fn(usize) -> String) -> String {
    let mut text = String::new();
    for seat in 0..topology.len() {
        text += &format!("[[switch]]\nname = 'm{seat}'\n{}\n", reached(seat));
    }
    for (port, link) in (LINKS..).zip(&topology.links) {
        let ([a, b], cost) = (link.ends, link.cost as f64 / 1e6);
        text += &format!(
            "[[link]]\nbetween = ['m{a}', 'm{b}']\ncost = {cost}\nports = [{port}, {port}]\n\
             addresses = ['198.18.{port}.1', '198.18.{port}.2', 'fd00::{port}:1', 'fd00::{port}:2']\n"
        );
    }
    text
}

impl Network {
    fn new(topology: Topology, policy: &str, routes: Rib) -> Self {
        let keys = format!(
            "placement = 'pooled'\npolicy = '{policy}'\ncapacity = 12\nalpha = 1\ninterval = 1"
        );
        let mut site = Self::start(topology, &keys, routes, Timestamp::new(1000, 0));
        site.wait(1);
        site
    }

    /// `keys` are those of `[cache]`.
    pub fn start(topology: Topology, keys: &str, routes: Rib, now: Timestamp) -> Self {
        let members = sections(&topology, |seat| format!("datapath_id = {seat}"));
        let setup =
            Setup::parse(&format!("[cache]\n{keys}\n[openflow]\n{}{members}", pins())).unwrap();
        let (agent, count) = (Agent::offline(&setup, routes, now), topology.len());
        let (switches, connections) = ((0..count).map(blank).collect(), vec![None; count]);
        let (links_down, allowed, opened) = Default::default();
        let mut site = Self {
            topology,
            setup,
            agent,
            switches,
            connections,
            links_down,
            allowed,
            opened,
            now,
        };
        (0..count).for_each(|member| site.connect(member));
        site
    }

    fn cut(&mut self, member: usize) {
        if let Some(id) = self.connections[member].take() {
            self.agent.disconnected(id, "cut", self.now);
        }
    }

    fn connect(&mut self, member: usize) {
        self.cut(member);
        self.opened += 1;
        let id = *self.connections[member].insert(ConnectionId(self.opened as _));
        self.switches[member].connect(&mut self.agent, id, self.now);
    }

    fn restart(&mut self, routes: Rib) {
        self.agent = Agent::offline(&self.setup, routes, self.now);
        self.connections.fill(None);
    }

    /// The members that a packet visits, and its port: `None` for a miss, `Some(None)` for a drop.
    fn follow(&self, first: usize, address: IpAddr) -> (Vec<usize>, Option<Option<u32>>) {
        let mut way = vec![first];
        loop {
            let member = way[way.len() - 1];
            match self.switches[member].port(address) {
                Some(Some(port @ LINKS..)) => {
                    let next = self.topology.links[(port - LINKS) as usize].other_end(member);
                    assert!(!way.contains(&next), "{address} goes round {way:?}");
                    way.push(next);
                }
                port => return (way, port),
            }
        }
    }

    fn check(&self) {
        for (member, address) in
            (0..self.switches.len()).flat_map(|it| probes().into_iter().map(move |to| (it, to)))
        {
            let (way, port) = self.follow(member, address);
            assert!(
                port.is_none_or(|port| self.allowed.contains(&(address, port))),
                "{address} by {way:?}"
            );
        }
    }

    /// Lets one member handle a message, or talk with the agent. Returns whether anything happened.
    fn step(&mut self, member: usize) -> bool {
        let (Some(id), switch) = (self.connections[member], &mut self.switches[member]) else {
            return false;
        };
        let before = switch.flow_mods + switch.group_mods;
        let is_busy = switch.step() || {
            let has_replies = !switch.replies.is_empty();
            switch.deliver(&mut self.agent, id, self.now);
            switch.fetch(&mut self.agent, id, self.now) || has_replies
        };
        if switch.flow_mods + switch.group_mods != before {
            self.check();
        }
        is_busy
    }

    fn allow_table(&mut self) {
        let table = self.agent.routing.table();
        self.allowed.extend(probes().into_iter().map(|probe| (probe, port(table, probe))));
    }

    /// Lets each member in turn do all that it can, until none has anything left.
    pub fn settle(&mut self) {
        self.allow_table();
        let count = self.topology.len();
        let mut finish = |member| std::iter::from_fn(|| self.step(member).then_some(())).count();
        while (0..count).map(&mut finish).sum::<usize>() > 0 {}
    }

    pub fn tick(&mut self) {
        self.allow_table();
        self.now = self.now + Duration::from_secs(1);
        self.agent.tick(self.now);
        for (index, link) in self.topology.links.iter().enumerate() {
            let status = port_status(LINKS + index as u32, !self.links_down.contains(&index));
            link.ends.iter().for_each(|&end| self.switches[end].replies.extend(&status));
        }
    }

    fn wait(&mut self, seconds: u64) {
        for _ in 0..seconds {
            self.tick();
            while (0..self.switches.len()).filter(|&member| self.step(member)).count() > 0 {}
        }
    }

    pub fn send(&mut self, member: usize, address: IpAddr, count: u64) {
        for _ in 0..count {
            let way = self.follow(member, address).0;
            way.into_iter().for_each(|it| self.switches[it].take_packet(address));
        }
    }

    fn states(&self) -> Vec<String> {
        self.agent
            .status(self.now)
            .fabric
            .unwrap()
            .members
            .into_iter()
            .map(|member| status::word(member.state))
            .collect()
    }
}

fn blank(id: usize) -> FakeSwitch {
    let mut switch = FakeSwitch::new(FakeSwitch::FIXED + 12);
    switch.id = id as u64;
    switch
}

proptest! {
    #![proptest_config(property(60))]

    #[test]
    fn no_write_makes_a_loop_or_a_wrong_exit_whatever_fails(
        topology in topologies(5), steps in scenario(40), seed: u64,
        policy in prop::sample::select(vec!["tc", "tc-lazy", "adaptive", "lru", "cacheflow"]),
    ) {
        let (count, mut random) = (topology.len(), fastrand::Rng::with_seed(seed));
        let (mut site, mut history) = (Network::new(topology, policy, Rib::default()), Vec::new());
        for step in steps.into_iter().map(unicast) {
            match step.clone() {
                Step::Packets(to, packets) if is_routable(to) => site.send(random.usize(..count), to, 10 * packets),
                _ => change(&mut site.agent, &step),
            }
            history.push(step);
            site.tick();
            (0..random.usize(..60)).for_each(|_| _ = site.step(random.usize(..count)));
            let (member, link) = (random.usize(..count), random.usize(..site.topology.links.len().max(1)));
            match random.u8(..16) {
                0 => site.cut(member),
                1..=4 => site.connect(member),
                5 => {
                    site.switches[member] = blank(member);
                    site.connect(member);
                }
                6 | 7 if !site.links_down.remove(&link) => _ = site.links_down.insert(link),
                8 => {
                    let mut routes = Rib::default();
                    history.iter().for_each(|step| apply(&mut routes, step, |_, _| ()));
                    site.restart(routes);
                    (0..count).filter(|_| random.u8(..4) > 0).for_each(|member| site.connect(member));
                }
                9..=12 => site.wait(1),
                _ => {}
            }
        }
        (0..count).for_each(|member| site.connect(member));
        site.wait(4);
        site.allowed.clear();
        site.wait(1);
        site.check();
        prop_assert!(site.states().iter().all(|it| it == "pooled" || it == "alone"), "{:?}", site.states());
        for (switch, probe) in site.switches.iter().flat_map(|it| probes().into_iter().map(move |to| (it, to))) {
            prop_assert!(!site.links_down.iter().any(|&it| switch.port(probe) == Some(Some(LINKS + it as u32))));
        }
    }
}

fn routes() -> Rib {
    rib(&[
        "16.0.0.0/4 192.0.2.1",
        "64.0.0.0/4 192.0.2.2",
        "128.0.0.0/4 192.0.2.3",
        "192.0.0.0/4 192.0.2.1",
    ])
}

/// Three members in a line, and an address that the last one owns.
fn line(policy: &str) -> (Network, IpAddr) {
    let site = Network::new(topology(3, [(0, 1, 50_000), (1, 2, 50_000)]), policy, routes());
    let mut routed =
        probes().into_iter().filter(|&it| site.agent.routing.table().lookup(it).is_some());
    let far = routed.find(|&it| site.follow(0, it).0 == [0, 1, 2]).unwrap();
    (site, far)
}

#[test]
fn the_owner_caches_a_route_and_the_member_where_it_is_very_busy_copies_it() {
    for policy in ["tc", "adaptive"] {
        let (mut site, far) = line(policy);
        let exit = Some(port(site.agent.routing.table(), far));
        site.send(0, far, 4);
        site.wait(1);
        assert_eq!(site.follow(0, far), (vec![0, 1, 2], exit), "{policy}");
        assert_eq!(site.agent.explain(far).switches[0].way, ["m0", "m1", "m2"]);
        let switches = site.agent.status(site.now).switches;
        assert_eq!(
            Vec::from_iter(switches.iter().map(|it| [it.counters.detours, it.counters.misses])),
            [[4, 0], [4, 0], [0, 4]]
        );
        for _ in 0..4 {
            site.send(0, far, 500);
            site.wait(1);
        }
        assert_eq!(site.follow(0, far), (vec![0], exit), "{policy}");
    }
}

#[test]
fn a_restarted_agent_adopts_entries_and_detours_without_a_write() {
    let (mut site, far) = line("tc");
    site.send(0, far, 4);
    site.wait(1);
    site.restart(routes());
    for member in [2, 0, 1] {
        site.connect(member);
        site.wait(1);
    }
    let switches = site.agent.status(site.now).switches;
    assert!(
        switches
            .iter()
            .all(|it| it.counters.writes() == 0 && it.counters.adopted == it.entries as u64),
        "{switches:?}"
    );
    assert_eq!(
        (site.follow(0, far).0, site.states()),
        (vec![0, 1, 2], vec!["pooled".to_string(); 3])
    );
}

#[test]
fn no_detour_leads_to_a_member_that_is_lost_or_has_lost_a_port_until_it_is_back() {
    let (mut site, far) = line("tc");
    let problems = |site: &Network| site.agent.status(site.now).problems.join("; ");
    site.switches[2].replies.extend(port_status(1, false));
    site.wait(1);
    assert!(
        !site.follow(0, far).0.contains(&2) && problems(&site).contains("m2 has lost its port")
    );
    site.cut(2);
    site.wait(1);
    assert_eq!(problems(&site), "the switch m2 is not connected");
    site.links_down.insert(0);
    site.connect(2);
    site.wait(2);
    assert_eq!(
        (site.follow(0, far).0, problems(&site)),
        (vec![0], "the link between m0 and m1 is down".into())
    );
    site.links_down.clear();
    site.wait(1);
    assert_eq!((site.follow(0, far).0, problems(&site)), (vec![0, 1, 2], String::new()));
}

#[test]
fn a_pool_drains_its_detours_too_and_forms_again_at_another_capacity() {
    let (mut site, far) = line("tc");
    let reload = |site: &mut Network, keys: &str| {
        let members = sections(&site.topology, |seat| format!("datapath_id = {seat}"));
        let cache = format!("placement = 'pooled'\npolicy = 'tc'\nalpha = 1\ninterval = 1\n{keys}");
        let text = format!("[cache]\n{cache}\n[openflow]\n{}{members}", pins());
        let setup = Arc::into_inner(Setup::parse(&text).unwrap()).map(Ok);
        site.agent.reload(setup, |_, _| Ok(()), site.now);
        site.wait(5);
        site.agent.status(site.now)
    };
    for capacity in [200, 6] {
        site.send(0, far, 4);
        site.wait(1);
        let drained = reload(&mut site, &format!("capacity = {capacity}\ndrain = true"));
        assert!(
            drained
                .switches
                .iter()
                .all(|it| it.entries == 0 && it.drain == Some(status::Drain::Drained))
        );
        assert_eq!(site.follow(0, far), (vec![0], None));
        let status = reload(&mut site, &format!("capacity = {capacity}"));
        assert_eq!((site.states(), status.problems), (vec!["pooled".to_owned(); 3], Vec::new()));
        assert!(status.switches.iter().all(|it| it.capacity == capacity && it.entries > 0));
    }
    reload(&mut site, "capacity = 200");
    let status = reload(&mut site, "capacity = 6");
    assert!(
        status.switches.iter().all(|it| (1..=6).contains(&it.entries))
            && site.states() == ["pooled"; 3]
    );
}
