//! The first IP frames of a capture, which tell whether it holds packets or flow samples.
//!
//! A collector also has BGP and BMP sessions, which may begin with a whole table. Those frames
//! tell nothing.

use std::net::IpAddr;

use super::captured::Frame;
use super::datagrams::has_samples;
use crate::wire::frame;
use crate::wire::ip::{Ip, TCP};

const TELLING_FRAMES: usize = 256;
const MOST_HELD: usize = 1 << 18;
/// A frame is cut to the first length, which is more than any datagram needs, or if it is of a
/// session to the second, which keeps its headers.
const LONGEST: [usize; 2] = [1 << 17, 160];
/// That of BGP, and the usual ones of BMP.
const SESSION_PORTS: [u16; 3] = [179, 1790, 11_019];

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
        let [a, b, c, d, _, _, _, _, _, _, _, _, offset, ..] = *ip.payload else { return false };
        let data = ip.payload.get(usize::from(offset >> 4) * 4..).unwrap_or_default();
        // BMP of version 3 has a length and a type, and BGP a marker.
        let is_message =
            matches!(data, [3, 0, _, _, _, 0..=6, ..]) || data.starts_with(&[0xff; 16]);
        let is_known = self.sessions.contains(&ends);
        if is_message && !is_known && self.sessions.len() < TELLING_FRAMES {
            self.sessions.push(ends);
        }
        is_known
            || is_message
            || [[a, b], [c, d]]
                .iter()
                .any(|&port| SESSION_PORTS.contains(&u16::from_be_bytes(port)))
    }
}
