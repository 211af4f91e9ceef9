//! Blocking requests to the kernel's routing subsystem, and its notices.

use std::io;

use netlink_packet_core::{NLM_F_REQUEST, NetlinkMessage, NetlinkPayload};
use netlink_packet_route::RouteNetlinkMessage;
use netlink_sys::protocols::NETLINK_ROUTE;

pub type Message = NetlinkMessage<RouteNetlinkMessage>;

/// The kernel makes no datagram longer than this.
const MAX_DATAGRAM: usize = 1 << 16;

pub struct Socket {
    inner: netlink_sys::Socket,
    pub port: u32,
}

impl Socket {
    /// It gets the notices of the multicast `groups`.
    pub fn open(groups: &[u32]) -> io::Result<Self> {
        let mut inner = netlink_sys::Socket::new(NETLINK_ROUTE)?;
        let port = inner.bind_auto()?.port_number();
        groups.iter().try_for_each(|&group| inner.add_membership(group))?;
        // Has the kernel filter what is read. Before Linux 4.20 it sends all routes.
        let _ = inner.set_netlink_get_strict_chk(true);
        Ok(Self { inner, port })
    }

    /// The messages of the next datagram, each `None` if it cannot be decoded.
    pub fn receive(&self) -> io::Result<Vec<Option<Message>>> {
        let mut datagram = Vec::with_capacity(MAX_DATAGRAM);
        while let Err(error) = self.inner.recv(&mut datagram, 0) {
            if error.kind() != io::ErrorKind::Interrupted {
                return Err(error);
            }
        }
        let (mut rest, mut messages) = (&datagram[..], Vec::new());
        while let Some(length @ 1..) = rest.first_chunk().map(|&it| u32::from_ne_bytes(it) as usize)
        {
            messages.push(Message::deserialize(rest).ok());
            rest = rest.get(length.next_multiple_of(4)..).unwrap_or_default();
        }
        Ok(messages)
    }

    /// `flags` must ask for a dump or for an acknowledgement. `each` gets the parts of a dump.
    pub fn request(
        &self,
        request: RouteNetlinkMessage,
        flags: u16,
        mut each: impl FnMut(RouteNetlinkMessage),
    ) -> io::Result<()> {
        let mut message = Message::from(request);
        message.header.flags = NLM_F_REQUEST | flags;
        message.finalize();
        let mut bytes = vec![0; message.buffer_len()];
        message.serialize(&mut bytes);
        self.inner.send(&bytes, 0)?;
        loop {
            for answer in self.receive()?.into_iter().flatten() {
                match answer.payload {
                    NetlinkPayload::InnerMessage(part) => each(part),
                    NetlinkPayload::Error(error) if error.code.is_some() => {
                        return Err(error.to_io());
                    }
                    NetlinkPayload::Done(done) if done.code < 0 => {
                        return Err(io::Error::from_raw_os_error(-done.code));
                    }
                    _ => return Ok(()),
                }
            }
        }
    }
}
