//! Three routers with BIRD as one cache, each in a network namespace of its own.

use std::net::IpAddr;
use std::process::Command;

use serde_json::Value;

use crate::harness::agent::Agent;
use crate::harness::process::{Process, output_of, program};
use crate::harness::sandbox::Sandbox;
use crate::harness::wait::{eventually, wait_until};
use crate::namespace::{ip_batch, isolated};
use crate::network::agent_with;
use crate::routes::{Routes, net};

/// A namespace on the network of the next hops.
struct Host {
    bird: Option<Process>,
    holder: Process,
    folder: Sandbox,
    address: String,
}

impl Host {
    fn new(number: u8) -> Self {
        let folder = Sandbox::new();
        let holder = Process::spawn(
            program("unshare").args(["--net", "sh", "-c", "echo in; exec sleep 600"]),
            folder.path("log"),
        );
        wait_until("the namespace", || holder.output().contains("in"));
        ip_batch(&format!(
            "link add name h{number} type veth peer name lan netns {}\nlink set h{number} master lan0 up",
            holder.id()
        ));
        let host = Self { bird: None, holder, folder, address: format!("192.0.2.{number}") };
        host.run(&format!(
            "sysctl -q net.ipv4.ip_forward=1 net.ipv4.icmp_ratemask=0 net.ipv4.conf.all.rp_filter=0 \
             net.ipv4.conf.default.rp_filter=0 net.ipv4.conf.all.accept_local=1 && \
             ip link set lo up && ip link set lan up && ip address add {}/24 dev lan",
            host.address
        ));
        host
    }

    fn command(&self, script: &str) -> Command {
        let mut command = program("nsenter");
        command
            .args(["--net", "--target", &self.holder.id().to_string(), "sh", "-c", script])
            .current_dir(self.folder.path(""));
        command
    }

    fn run(&self, script: &str) -> String {
        output_of(&mut self.command(script))
    }

    fn start_bird(&mut self, agent: &Agent) {
        let example = include_str!("../../config/routers/bird-member.conf");
        let own = example.replace("port 179", &format!("port {}", agent.address("bgp").port()));
        self.folder.write(
            "bird.conf",
            format!("router id {}; log stderr all; protocol device {{}}\n{own}", self.address),
        );
        self.bird = Some(Process::spawn(
            &mut self.command("exec bird -f -c bird.conf -s bird.ctl"),
            self.folder.path("bird.log"),
        ));
    }

    /// The members on the way to `address`, by the last part of their address.
    fn trace(&self, address: IpAddr) -> Vec<u8> {
        let hops =
            self.run(&format!("traceroute -n -q 1 -N 1 -m 5 -w 5 -s {} {address}", self.address));
        let hops: Vec<_> =
            hops.lines().skip(1).map(|line| line.split_whitespace().nth(1).unwrap()).collect();
        assert_eq!(hops.last(), Some(&&*address.to_string()), "{hops:?}");
        hops.iter().filter_map(|hop| hop.strip_prefix("192.0.2.")?.parse().ok()).collect()
    }
}

const CONFIG: &str = "
[cache]
placement = 'pooled'
policy = 'tc'
capacity = 200
alpha = 1000
[sflow]
listen = 0
[bgp]
listen = '192.0.2.254:0'
asn = 64500
router_id = '192.0.2.254'
[[link]]
between = ['m11', 'm12']
cost = 0.001
addresses = ['172.16.0.11', '172.16.0.12']
[[link]]
between = ['m12', 'm13']
cost = 0.001
addresses = ['172.16.1.12', '172.16.1.13']
";

#[test]
fn traceroute_shows_the_detour_and_never_a_loop() {
    isolated(|| {
        ip_batch("link add name lan0 type bridge\nlink set far0 master lan0\nlink set lan0 up");
        // It is the next hop, the miss path and every destination.
        let outside = Host::new(1);
        outside.run("ip address add 192.0.2.99/24 dev lan && ip route add local 10.0.0.0/8 dev lo");
        let mut members = [11, 12, 13].map(Host::new);
        let mut config = CONFIG.to_string();
        for (index, member) in members.iter().enumerate() {
            let (number, exporter) =
                (11 + index, if index == 0 { "exporter = '127.0.0.1'" } else { "" });
            config += &format!(
                "[[switch]]\nname = 'm{number}'\nneighbor = '192.0.2.{number}'\n{exporter}\n\
                 [[bgp.neighbor]]\naddress = '192.0.2.{number}'\nasn = 64500\nannounce = true\n"
            );
            member.run("ip route add default via 192.0.2.99");
            if let Some(next) = members.get(index + 1) {
                member.run(&format!(
                    "ip link add name right type veth peer name left netns {} && \
                     ip address add 172.16.{index}.{number}/24 dev right && ip link set right up",
                    next.holder.id()
                ));
                next.run(&format!(
                    "ip address add 172.16.{index}.{}/24 dev left && ip link set left up",
                    number + 1
                ));
            }
        }
        let routes = Routes(net("10.0.0.0/8").subnets(14).unwrap().map(|it| (it, 1)).collect());
        let agent = agent_with(&config, &routes);
        members.iter_mut().for_each(|member| member.start_bird(&agent));
        let states = || {
            Value::from_iter(
                (0..3).map(|it| agent.status()["fabric"]["members"][it]["state"].clone()),
            )
        };
        eventually(states, Value::from(["pooled"; 3]));

        let slices = agent.status()["fabric"]["slices"].as_array().unwrap().clone();
        let host_in =
            |slice: &Value| net(slice["prefix"].as_str().unwrap()).hosts().next().unwrap();
        let owned_by =
            |name: &str| host_in(slices.iter().find(|it| it["owners"][0] == name).unwrap());
        let (far, near) = (owned_by("m13"), owned_by("m11"));
        eventually(|| members[0].trace(far), vec![12, 13]);
        eventually(|| members[2].trace(near), vec![12, 11]);
        assert_eq!(members[0].trace(near), [0; 0]);

        let gateway = |member: &Host| {
            member
                .run(&format!("ip route get {far}"))
                .split_whitespace()
                .nth(2)
                .unwrap()
                .to_string()
        };
        assert_eq!(gateway(&members[2]), "192.0.2.99");
        agent.sample(1000, &[far]);
        eventually(|| gateway(&members[2]), "192.0.2.1");
        assert!(
            agent
                .ask(&format!("explain {far}"))
                .contains("detours to m12, then to m13; there: cached as")
        );

        let assert_no_loop = |members: &[Host]| {
            for (first, address) in members.iter().flat_map(|it| [(it, far), (it, near)]) {
                // A loop would keep it from arriving.
                assert!(first.trace(address).len() <= 3);
            }
        };
        // BIRD takes its routes out of the kernel as it ends.
        members[2].bird.as_ref().unwrap().signal("TERM");
        wait_until("the others to go on", || {
            assert_no_loop(&members);
            states() == Value::from(["pooled", "pooled", "away"])
        });
        assert!(!members[0].trace(far).contains(&13));
        members[2].start_bird(&agent);
        wait_until("its slices to return", || {
            assert_no_loop(&members);
            members[0].trace(far) == [12, 13]
        });
        members[1].run("ip link set right down");
        eventually(|| gateway(&members[1]), "192.0.2.99");
        assert_eq!(members[0].trace(far), [12]);
    });
}
