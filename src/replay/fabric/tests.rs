use std::num::NonZeroU64;
use std::time::Duration;

use proptest::prelude::*;

use super::*;
use crate::cache::Controls;
use crate::fabric::MISS;
use crate::fabric::tests::{topologies, topology};
use crate::policy::POLICIES;
use crate::rib::Rib;
use crate::switch::{Action, Entry, LinkId, Write};
use crate::testing::{Step, apply, prefix, property, rib, scenario};
use crate::workload::synthetic_table;

fn fabric(
    topology: Topology,
    placement: Placement,
    policy: &PolicyKind,
    slots: usize,
    plan: Plan,
) -> Fabric {
    let entrances = topology.ingress().collect();
    let own =
        FabricPlan { topology: Arc::new(topology), placements: vec![], budgets: vec![], entrances };
    let settings = Settings::new(Capacity { slots, ipv6_slots: 1 }, 1);
    Fabric::new(&own, placement, policy, settings, &Plan { verify: true, ..plan })
}

proptest! {
    #![proptest_config(property(200))]

    #[test]
    fn every_packet_leaves_by_its_route_or_misses_and_is_counted_once(
        topology in topologies(5),
        steps in scenario(80),
        (policy, slots, variant) in (0..POLICIES.len(), 6..12usize, 0..5u8),
        placement in prop::sample::select(vec![Placement::Pooled, Placement::Pooled, Placement::Pooled, Placement::Alone, Placement::Hlru, Placement::Hp, Placement::Rental]),
    ) {
        let controls = Controls {
            pins: Vec::from_iter((variant == 1).then(|| prefix("64.0.0.0/3"))),
            max_writes: NonZeroU64::new(2).filter(|_| variant == 2),
            ..Controls::default()
        };
        let plan = Plan { controls, write_delay: Duration::from_secs((variant == 3).into()), ..Plan::new(vec![]) };
        let (mut fabric, mut rib) = (fabric(topology, placement, &POLICIES[policy], slots, plan), Rib::default());
        fabric.modelled_mut().into_iter().for_each(|own| own.start(rib.table(), &[]).unwrap());
        let (mut sent, mut missed) = (0, 0);
        for (second, step) in steps.iter().enumerate() {
            let (table, now) = (rib.table(), Timestamp::new(second as u64, 0));
            if let Step::Packets(address, count) = *step {
                let packets = Packets::new(table, address, count * 5);
                let row = |index| (packets, (second + index) as u16, now);
                fabric.packets(table, 2, row, |_| missed += packets.count).unwrap();
                sent += 2 * packets.count;
                fabric.modelled_mut().into_iter().for_each(|own| own.poll(table, 1, true).unwrap());
            }
            apply(&mut rib, step, |table, change| fabric.route_changed(table, change).unwrap());
        }
        let run = fabric.results(None);
        let sum = |of: fn(&MemberRun) -> u64| run.switches.iter().map(of).sum::<u64>();
        prop_assert_eq!([sum(|it| it.packets), sum(|it| it.hits), sum(|it| it.misses), sum(|it| it.detours)], [sent, sent - missed, missed, run.detours]);
    }
}

#[test]
fn the_counts_do_not_depend_on_where_runs_are_cut() {
    let rib = synthetic_table(3000, 1);
    let (table, mut random) = (rib.table(), fastrand::Rng::with_seed(1));
    let routes: Vec<_> = table.iter().map(|(prefix, _)| prefix.first()).collect();
    // Each member has routes of its own, so that a review changes the plan.
    let row = |index: usize| {
        let rank = 700f64.powf(random.f64()) as usize;
        let packets = Packets::new(table, routes[4 * rank + index % 4], 1);
        (packets, index as u16, Timestamp::new(index as u64 / 1000, 0))
    };
    let rows: Vec<_> = (0..30_000).map(row).collect();
    let replay = |run: usize| {
        let ring = topology(4, (0..4).map(|it| (it, (it + 1) % 4, MISS / 10)));
        let mut fabric = fabric(ring, Placement::Pooled, &POLICIES[0], 200, Plan::new(vec![]));
        fabric.modelled_mut().unwrap().start(table, &[]).unwrap();
        let (first_plan, mut missed) = (fabric.results(None).switches[0].slices, Vec::new());
        for (start, rows) in (0..).step_by(run).zip(rows.chunks(run)) {
            fabric.packets(table, rows.len(), |it| rows[it], |it| missed.push(start + it)).unwrap();
        }
        let results = fabric.results(None);
        assert!(results.detours > 0 && results.switches[0].slices != first_plan);
        (serde_json::to_string(&results).unwrap(), missed)
    };
    assert_eq!(replay(9001), replay(1));
}

fn pair() -> (Fabric, Rib) {
    let rib = rib(&["10.0.0.0/8 a", "200.0.0.0/8 b"]);
    let mut fabric = fabric(
        topology(2, [(0, 1, MISS / 20)]),
        Placement::Pooled,
        &POLICIES[0],
        9,
        Plan::new(vec![]),
    );
    fabric.modelled_mut().unwrap().start(rib.table(), &[]).unwrap();
    (fabric, rib)
}

fn complaint((mut fabric, rib): (Fabric, Rib)) -> String {
    let packets = Packets::new(rib.table(), [10, 0, 0, 1].into(), 1);
    let row = |index| (packets, index as u16, Timestamp::default());
    fabric.packets(rib.table(), 2, row, drop).unwrap_err().to_string()
}

#[test]
fn verifying_names_a_loop() {
    let (mut fabric, rib) = pair();
    for member in &mut fabric.modelled_mut().unwrap().site.members {
        let (table, detours) = (rib.table(), [(prefix("0.0.0.0/1"), LinkId(0))].into());
        member
            .decide(table, None, |driver| driver.event(|cache| cache.set_detours(table, detours)));
    }
    assert_eq!(
        complaint((fabric, rib)),
        "a packet for 10.0.0.1 goes round in a loop: m0 → m1 → m0"
    );
}

#[test]
fn verifying_names_the_member_with_a_wrong_exit() {
    let (mut fabric, rib) = pair();
    let wrong = Entry::new(
        prefix("10.0.0.0/9"),
        Action::of(rib.table(), rib.table().lookup([200; 4].into())),
    );
    let verifier = fabric.modelled_mut().unwrap().site.members[1].device.verifier.as_mut().unwrap();
    verifier.writes(rib.table(), &[Write::Install(wrong)], None).unwrap_err();
    let complaint = complaint((fabric, rib));
    assert!(
        complaint.starts_with("at the member m1, ") && complaint.contains("forward to b"),
        "{complaint}"
    );
}
