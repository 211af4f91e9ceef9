//! A replay of files, with the capture read on a thread of its own.

use std::iter::from_fn;

use super::traffic::captured;
use super::{InputSummary, Plan, ReplayError, Results, count_packets, replay};
use crate::input::{MergedPackets, RouteFiles, Source};
use crate::wire::samples::LONG_RECORD;

pub struct Files {
    pub routes: RouteFiles,
    pub traffic: Vec<Source>,
}

pub fn replay_files(plan: &Plan, files: &Files) -> Result<Results, ReplayError> {
    let mut traffic = files.traffic.clone();
    if plan.needs_hindsight() {
        traffic = traffic.iter().map(Source::rereadable).collect::<Result<_, _>>()?;
    }
    // Open everything first, so that a wrong name is reported before the table has loaded.
    let packets = MergedPackets::open(&traffic, &files.routes.read)?;
    let plan = &Plan { is_sampled: packets.is_sampled, ..plan.clone() };
    let mut reading = captured(packets);
    let mut updates = files.routes.open_updates()?;
    let (mut rib, mut remarks) = files.routes.load_table()?;
    remarks.warnings.extend(plan.check(rib.table())?);
    if files.routes.read.sampling_rate.is_some() && !plan.is_sampled {
        remarks
            .warnings
            .push("--sampling-rate has no effect, since the traffic holds no flow samples".into());
    }
    let mut hindsight = Vec::new();
    if plan.needs_hindsight() {
        hindsight = count_packets(rib.table(), &mut reading)?;
        reading = captured(MergedPackets::open(&traffic, &files.routes.read)?);
    }
    let updates_in_order = from_fn(|| updates.next_update().transpose());
    let mut results = match replay(plan, &mut rib, &hindsight, updates_in_order, &mut reading) {
        Err(ReplayError::Excess(excess)) => return Err(updates.blame()(excess).into()),
        outcome => outcome?,
    };
    remarks.add(updates.finish());
    remarks.warnings.extend(files.routes.check_peer(&rib));
    remarks.add(reading.finish().finish());

    let input = &mut results.input;
    (input.non_ip, input.samples, input.read_as) =
        (remarks.non_ip, remarks.samples, remarks.formats());
    let mut warnings = remarks.warnings;
    if remarks.longest_record_seconds >= LONG_RECORD.as_secs() {
        warnings.push(format!(
            "flow records cover up to {} s; here policies hear of their packets as those pass, but a \
             daemon would only when a record ends, so shorten the sender's active timeout",
            remarks.longest_record_seconds
        ));
    }
    warnings.extend(doubt_about_traffic(input, files));
    let rate = plan.sample_one_in.get().max(remarks.sampling_rate.unwrap_or(1));
    warnings.extend(plan.alpha_warning(rate));
    input.warnings.splice(0..0, warnings);
    Ok(results)
}

fn doubt_about_traffic(input: &InputSummary, files: &Files) -> Option<String> {
    let traffic = match &files.traffic[..] {
        [one] => one.to_string(),
        _ => "the traffic".into(),
    };
    if input.packets == 0 && input.non_ip == 0 {
        Some(format!(
            "{traffic} holds no packets, so there is no miss rate; check the capture's interface and filter"
        ))
    } else if input.packets == 0 {
        Some(format!(
            "none of the {} frames in {traffic} holds an IP packet, so there is no miss rate; \
             check the capture's interface, filter and snap length",
            input.non_ip
        ))
    } else if input.unrouted > input.packets / 2 {
        Some(format!(
            "{} of the {} packets in {traffic} have no route in {}; the capture may hold private or \
             anonymised addresses, or the table may be partial or lack an address family",
            input.unrouted, input.packets, files.routes.table
        ))
    } else {
        None
    }
}
