//! Takes the datagrams of one socket for flow samples, from the senders that are allowed.

use std::fmt::Display;
use std::net::SocketAddr;
use std::num::NonZeroU32;
use std::time::Duration;

use tracing::warn;

use crate::config;
use crate::net::Throttle;
use crate::status::SampleStatus;
use crate::table::{Prefix, Timestamp};
use crate::wire::samples::{Decoder, LONG_RECORD, Sample};

pub struct Intake {
    service: &'static str,
    allow: Vec<Prefix>,
    silence: Silence,
    decoder: Decoder,
    /// Until a sampling rate above it has been warned of.
    alpha: Option<u64>,
    has_long_records: bool,
    datagrams: u64,
    denied: u64,
    log: Throttle,
}

impl Intake {
    pub fn new(
        service: &'static str,
        config: &config::Samples,
        alpha: Option<u64>,
        now: Timestamp,
    ) -> Self {
        let mut decoder = Decoder::new(config.sampling_rate);
        decoder.interfaces.chosen.clone_from(&config.interfaces);
        Self {
            service,
            allow: config.allow.clone(),
            silence: Silence::new(config.max_silence, now),
            decoder,
            alpha,
            has_long_records: false,
            datagrams: 0,
            denied: 0,
            log: Throttle::default(),
        }
    }

    pub fn configure(&mut self, config: &config::Samples, alpha: Option<u64>) {
        self.decoder.interfaces.chosen.clone_from(&config.interfaces);
        (self.allow, self.alpha) = (config.allow.clone(), alpha);
    }

    pub fn take(&mut self, sender: SocketAddr, datagram: &[u8], now: Timestamp) -> &[Sample] {
        self.datagrams += 1;
        let address = sender.ip().to_canonical();
        let outcome = if self.allow.iter().any(|allowed| allowed.contains(address)) {
            self.decoder.decode(sender, datagram)
        } else {
            self.denied += 1;
            Err("its sender is not in `allow`")
        };
        match outcome {
            Ok([]) => &[],
            Ok(samples) => {
                self.silence.last_sample = Some(now);
                samples
            }
            Err(reason) => {
                if let Some(suppressed) = self.log.admit_distinct(reason, now) {
                    let service = self.service;
                    warn!(service, sender = %address, reason, suppressed, "a datagram is ignored");
                }
                &[]
            }
        }
    }

    /// Warns, once each, of what the samples so far show to be set badly.
    pub fn check_settings(&mut self) {
        let counts = self.decoder.counts();
        if let Some(rate) = counts.sampling_rate
            && let Some(alpha) = self.alpha.take_if(|alpha| *alpha < rate)
        {
            warn!(
                alpha,
                rate, "one sample pays for a write; set alpha to 2 to 4 times the sampling rate"
            );
        }
        let seconds = counts.longest_record_seconds;
        if seconds >= LONG_RECORD.as_secs() && !std::mem::replace(&mut self.has_long_records, true)
        {
            warn!(
                service = self.service,
                seconds,
                "flow records are long, and a flow misses until its first one comes; \
                 set the sender's active timeout to a few seconds"
            );
        }
    }

    pub fn status(&self, now: Timestamp) -> SampleStatus {
        SampleStatus {
            service: self.service.into(),
            datagrams: self.datagrams,
            denied: self.denied,
            counts: self.decoder.counts(),
            interfaces: self.decoder.interfaces.list(),
            seconds_since_sample: self.silence.seconds(now),
        }
    }

    pub fn problem(&self, now: Timestamp) -> Option<String> {
        let place = if self.decoder.counts().elsewhere > 0 { " from its `interfaces`" } else { "" };
        self.silence.problem(format_args!("[{}]{place}", self.service), now)
    }
}

/// How long a source has given no sample.
pub struct Silence {
    limit: Duration,
    started: Timestamp,
    pub last_sample: Option<Timestamp>,
}

impl Silence {
    pub fn new(most_seconds: NonZeroU32, now: Timestamp) -> Self {
        Self {
            limit: Duration::from_secs(most_seconds.get().into()),
            started: now,
            last_sample: None,
        }
    }

    pub fn seconds(&self, now: Timestamp) -> Option<u64> {
        self.last_sample.map(|time| now.since(time).as_secs())
    }

    pub fn problem(&self, source: impl Display, now: Timestamp) -> Option<String> {
        let silence = now.since(self.last_sample.unwrap_or(self.started));
        let problem = || format!("no samples have come by {source} for {} s", silence.as_secs());
        (silence >= self.limit).then(problem)
    }
}
