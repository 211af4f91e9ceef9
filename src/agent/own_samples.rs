//! Takes the samples of this machine's own interfaces.

use std::io;

use tracing::warn;

use super::routing::Routing;
use super::samples::Silence;
use crate::config;
use crate::sampler::{SENDER, Sampler};
use crate::status::{SampleStatus, Status};
use crate::table::Timestamp;
use crate::worker::Threads;

pub struct OwnSamples {
    sampler: Sampler,
    silence: Silence,
}

impl OwnSamples {
    pub fn start(config: &config::Sampler, threads: &Threads, now: Timestamp) -> io::Result<Self> {
        let sampler = Sampler::start(&config.interfaces, config.sample_one_in, threads)?;
        sampler.findings.blind_spots.iter().for_each(|blind_spot| warn!("{blind_spot}"));
        Ok(Self { sampler, silence: Silence::new(config.max_silence, now) })
    }

    pub fn poll(&mut self, routing: &mut Routing, now: Timestamp) {
        let slice = routing.slicer.start();
        while let Some(samples) = self.sampler.next_batch() {
            self.silence.last_sample = samples.first().map(|_| now).or(self.silence.last_sample);
            routing.samples(SENDER, &samples, now);
            if slice.is_over() {
                return;
            }
        }
    }

    pub fn report(&self, status: &mut Status, now: Timestamp) {
        let findings = self.sampler.findings.clone();
        status.problems.extend(findings.problem.or(self.silence.problem("[sampler]", now)));
        status.warnings.extend(findings.blind_spots);
        let mut interfaces = findings.interfaces;
        interfaces.sort_by_key(|interface| std::cmp::Reverse(interface.packets));
        status.samples.push(SampleStatus {
            service: "sampler".into(),
            datagrams: 0,
            denied: 0,
            counts: findings.counts,
            seconds_since_sample: self.silence.seconds(now),
            interfaces,
        });
    }
}
