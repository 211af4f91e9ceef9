//! The first IP frames of a capture, which tell whether it holds packets or flow samples.
//!
//! A collector also has BGP and BMP sessions, which may begin with a whole table. Those frames
//! tell nothing.

use std::net::IpAddr;

use super::captured::Frame;
use crate::wire::collector::{has_samples, is_of_session};
use crate::wire::frame;
use crate::wire::ip::{Ip, TCP};

const TELLING_FRAMES: usize = 256;
const MOST_HELD: usize = 1 << 18;
/// A frame is cut to the first length, which is more than any datagram needs, or if it is of a
/// session to the second, which keeps its headers.
const LONGEST: [usize; 2] = [1 << 17, 160];

#[derive(Default)]
pub struct Held {
    pub frames: Vec<Frame<Vec<u8>>>,
    /// The ends of the sessions.
    sessions: Vec<[IpAddr; 2]>,
    telling: usize,
    with_samples: usize,
}

impl Held {
    pub fn has_room(&self) -> bool {
        self.telling < TELLING_FRAMES && self.frames.len() < MOST_HELD
    }

    pub fn is_sampled(&self) -> bool {
        self.with_samples * 2 >= self.telling.max(1)
    }

    pub fn push(&mut self, frame: Frame<&[u8]>) {
        let ip = frame::ip_packet(frame.link, frame.bytes).and_then(Ip::of);
        let is_session = ip.is_some_and(|ip| ip.protocol == TCP && self.is_session(&ip));
        self.telling += usize::from(!is_session);
        self.with_samples += usize::from(has_samples(frame.link, frame.bytes));
        let length = frame.bytes.len().min(LONGEST[usize::from(is_session)]);
        self.frames.push(frame.with(frame.bytes[..length].into()));
    }

    fn is_session(&mut self, ip: &Ip) -> bool {
        let ends = [ip.source.min(ip.destination), ip.source.max(ip.destination)];
        let is_known = self.sessions.contains(&ends);
        let is_new = !is_known && is_of_session(ip.payload);
        self.sessions.extend((is_new && self.sessions.len() < TELLING_FRAMES).then_some(ends));
        is_known || is_new
    }
}
