//! Takes the flow samples out of the frames of a capture.

use std::num::NonZeroU32;
use std::sync::{Arc, Mutex, PoisonError};

use super::{Frame, Packet};
use crate::input::log::Log;
use crate::input::{InputError, Remarks};
use crate::wire::collector::datagram;
use crate::wire::samples::Decoder;

/// The records that a sender must be set up to send otherwise.
pub const UNUSABLE: [&str; 2] = [
    "records without a count of packets, such as a firewall's events or those with only bytes, skipped",
    "records with Cisco's client and server in place of a destination, skipped",
];

/// One for all files, so that templates and rates carry over between the parts of a capture.
pub type SharedDecoder = Arc<Mutex<Option<Decoder>>>;

pub struct Datagrams {
    decoder: SharedDecoder,
    fixed_rate: Option<NonZeroU32>,
}

impl Datagrams {
    pub fn new(decoder: &SharedDecoder, fixed_rate: Option<NonZeroU32>) -> Self {
        Self { decoder: Arc::clone(decoder), fixed_rate }
    }

    pub fn put(
        &self,
        frame: Frame<&[u8]>,
        batch: &mut Vec<Packet>,
        counts: &mut Remarks,
        log: &mut Log,
    ) -> Result<(), InputError> {
        let Frame { time, position, .. } = frame;
        let Some((sender, payload, length)) = datagram(frame.link, frame.bytes) else {
            log.tally(position, "IP packets or fragments that carry no flow samples, skipped");
            return Ok(());
        };
        let Some(payload) = payload.get(..length) else {
            return log.damage(
                position,
                "the datagram is cut by the snap length or in fragments",
                "skipped",
            );
        };
        let mut decoder = self.decoder.lock().unwrap_or_else(PoisonError::into_inner);
        let decoder = decoder.get_or_insert_with(|| Decoder::new(self.fixed_rate));
        let before = decoder.counts();
        match decoder.decode(sender, payload) {
            Ok(samples) => batch.extend(samples.iter().map(|sample| {
                let (time, end) = sample.period.before(time);
                Packet {
                    time,
                    end,
                    destination: sample.destination,
                    bytes: sample.bytes,
                    weight: sample.packets,
                    label: 0,
                }
            })),
            Err(why) => {
                log.damage(position, format!("the datagram is malformed: {why}"), "skipped")?
            }
        }
        let after = decoder.counts();
        counts.non_ip += after.non_ip - before.non_ip;
        counts.samples += after.samples - before.samples;
        counts.sampling_rate = counts.sampling_rate.max(after.sampling_rate);
        counts.longest_record_seconds = after.longest_record_seconds;
        for (what, more) in [
            (
                "datagrams with data before its template, which is skipped",
                after.without_template - before.without_template,
            ),
            ("datagrams lost, by the sequence numbers", after.lost - before.lost),
            (
                "records whose sampler's rate had not come, counted at a rate of 1",
                after.without_rate - before.without_rate,
            ),
            (UNUSABLE[0], after.without_packets - before.without_packets),
            (UNUSABLE[1], after.without_destination - before.without_destination),
            ("samples of packets that were discarded, skipped", after.discarded - before.discarded),
            (
                "samples at egress of packets that count at ingress, skipped",
                after.at_egress - before.at_egress,
            ),
        ] {
            log.tally_many(position, what, more);
        }
        Ok(())
    }
}
