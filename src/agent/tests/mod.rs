//! The agent beside a fake switch, in virtual time. `tests/daemon` has the real peers.

mod fake_switch;
mod faults;
mod next_hops;

use fake_switch::FakeSwitch;

use super::*;
use crate::table::{NextHop, Peer};
use crate::testing::{prefix, rib};

/// The next hops 192.0.2.1 to 192.0.2.3 are behind the ports 1 to 3.
fn pins() -> String {
    let pin = |n| {
        format!("[[next_hop]]\naddress = '192.0.2.{n}'\nport = {n}\nmac = '02:00:00:00:00:0{n}'\n")
    };
    (1..=3).map(pin).collect()
}

fn address(text: &str) -> IpAddr {
    text.parse().unwrap()
}

struct Rig {
    config: Config,
    agent: Agent,
    switch: FakeSwitch,
    link: LinkId,
    is_open: bool,
    now: Timestamp,
    /// All that the switch has sent on this connection.
    recording: Vec<u8>,
}

impl Rig {
    /// `config` continues the `[cache]` section.
    fn new(config: &str, routes: Rib, limit: usize) -> Self {
        let config = Config::parse(&format!("[cache]\n{config}")).unwrap();
        let now = Timestamp::new(1000, 0);
        let agent = Agent::new(&config, routes, now);
        let switch = FakeSwitch::new(1, limit);
        let mut rig = Self {
            config,
            agent,
            switch,
            link: LinkId(0),
            is_open: false,
            now,
            recording: Vec::new(),
        };
        rig.reconnect();
        rig.settle();
        rig
    }

    /// `tc` with α = 1, so that a route without children is cached at its first miss.
    fn eager(more_config: &str, routes: &[&str]) -> Self {
        let config = format!("policy = 'tc'\ncapacity = 10\nalpha = 1\n{}{more_config}", pins());
        Self::new(&config, rib(routes), 100)
    }

    fn reconnect(&mut self) {
        self.agent.disconnected(self.link, "cut", self.now);
        self.link.0 += 1;
        self.recording.clear();
        self.is_open =
            self.agent.accept(self.link, Protocol::OpenFlow, ([0; 4], 1).into(), self.now);
        self.switch.connect();
    }

    fn restart(&mut self, routes: Rib) {
        self.agent = Agent::new(&self.config, routes, self.now);
        self.reconnect();
    }

    fn deliver_replies(&mut self) {
        let replies = std::mem::take(&mut self.switch.replies);
        if !replies.is_empty() {
            self.agent.received(self.link, &replies, self.now);
            self.recording.extend(replies);
        }
    }

    /// Lets the switch handle up to `limit` messages, with a `check` after each.
    fn exchange(&mut self, limit: usize, mut check: impl FnMut(&FakeSwitch)) {
        for _ in 0..limit {
            if !self.switch.step() {
                self.deliver_replies();
                let mut out = Vec::new();
                self.is_open =
                    self.agent.take_output(self.link, &mut out, self.now) == Link::KeepOpen;
                if out.is_empty() {
                    return;
                }
                self.switch.receive(&out);
            }
            check(&self.switch);
        }
    }

    fn settle(&mut self) {
        self.exchange(usize::MAX, |_| ());
    }

    fn tick(&mut self) {
        self.now = self.now + Duration::from_secs(1);
        self.agent.tick(self.now);
    }

    fn wait(&mut self, seconds: u64) {
        for _ in 0..seconds {
            self.tick();
            self.settle();
        }
    }

    /// Sends a packet, and returns the ports that anything has left by.
    fn send(&mut self, to: &str) -> Vec<u32> {
        self.switch.sent.clear();
        self.switch.take_packet(address(to));
        self.settle();
        self.switch.sent.iter().map(|sent| sent.port).collect()
    }

    fn cached_port(&self, to: &str) -> Option<u32> {
        self.switch.egress(address(to)).flatten().map(|egress| egress.port)
    }

    fn announce(&mut self, text: &str, next_hop: &str) {
        let next_hop = Some(NextHop::parse(next_hop));
        self.agent.apply(&RouteEvent::Listed { prefix: prefix(text), next_hop }).unwrap();
        self.settle();
    }

    fn status(&self) -> status::SwitchStatus {
        self.agent.status(self.now).switches.remove(0)
    }
}

/// What a switch with an entry sends as it connects and has a miss.
pub fn record(config: &str) -> Vec<u8> {
    let mut rig = Rig::new(config, Rib::default(), 100);
    rig.wait(1);
    rig.send("10.0.0.1");
    rig.reconnect();
    rig.settle();
    rig.send("198.18.0.9");
    assert_eq!(rig.status().counters.adopted, 1);
    rig.recording
}
