//! Frames on the far end of a veth pair, in a namespace of the test's own.

use std::io::Read;
use std::os::fd::AsRawFd;

use nix::ifaddrs::getifaddrs;
use nix::sys::socket::bind;
use socket2::{Domain, Protocol, Socket, Type};

use super::frames::{ROUTER, mac_text};

/// For `ip -batch`: the router's interface `in0`, which takes probes from the end `source0`.
pub fn ingress() -> String {
    format!(
        "link add name in0 address {} type veth peer name source0\nlink set in0 up\nlink set source0 up\n\
         address add 203.0.113.254/24 dev in0\n",
        mac_text(ROUTER)
    )
}

pub struct Wire(Socket);

impl Wire {
    /// It receives only if it `listens`.
    pub fn on(interface: &str, listens: bool) -> Self {
        let all = Protocol::from(i32::from(3u16.to_be()));
        let socket =
            Socket::new(Domain::PACKET, Type::RAW.nonblocking(), listens.then_some(all)).unwrap();
        let mut own = getifaddrs().unwrap().filter(|it| it.interface_name == interface);
        let address = own.find_map(|it| it.address?.as_link_addr().copied()).unwrap();
        bind(socket.as_raw_fd(), &address).unwrap();
        Self(socket)
    }

    pub fn send(&self, frame: &[u8]) {
        self.0.send(frame).unwrap();
    }

    pub fn receive(&self) -> Option<Vec<u8>> {
        let mut frame = [0; 256];
        let length = (&self.0).read(&mut frame).ok()?;
        Some(frame[..length].into())
    }
}
