//! A packet socket whose filter has the kernel pass on one packet in so many.

use std::io::{self, ErrorKind};
use std::net::IpAddr;
use std::os::fd::AsRawFd;

use etherparse::{Ipv4HeaderSlice, Ipv6HeaderSlice};
use nix::sys::socket::{LinkAddr, getsockopt, recvfrom, setsockopt};
use nix::{getsockopt_impl, libc, setsockopt_impl, sockopt_impl};
use rustix::net::sockopt::set_socket_recv_buffer_size_force;
use socket2::{Domain, Protocol, SockFilter, Socket, Type};

/// An IPv4 header with all its options.
const SNAP_LENGTH: u32 = 60;
const RECEIVE_BUFFER: usize = 8 << 20;
/// A sample takes the room of its whole packet in the buffer.
const ROOM_OF_A_PACKET: usize = 4096;
const PACKET_IGNORE_OUTGOING: i32 = 23;

sockopt_impl!(IgnoreOutgoing, SetOnly, libc::SOL_PACKET, PACKET_IGNORE_OUTGOING, u32);
// Linux's `struct tpacket_stats`: two words, of which the second counts the drops.
sockopt_impl!(Statistics, GetOnly, libc::SOL_PACKET, libc::PACKET_STATISTICS, [u8; 8]);

pub struct Packet {
    pub interface: u32,
    /// `None` if it is not IP.
    pub destination_and_length: Option<(IpAddr, u32)>,
}

/// It is bound to no interface, so it outlives those that go down or are made anew.
pub struct PacketSocket {
    socket: Socket,
    /// About the samples that its buffer holds.
    pub room: usize,
}

/// Classic BPF. The draw comes first, since it turns nearly all packets away.
fn filter(interfaces: &[u32], one_in: u32) -> Vec<SockFilter> {
    let step =
        |code: u32, skips: [u8; 2], value| SockFilter::new(code as u16, skips[0], skips[1], value);
    let load =
        |field| step(libc::BPF_LD | libc::BPF_ABS, [0, 0], (libc::SKF_AD_OFF + field) as u32);
    let jump = |test, value, skips| step(libc::BPF_JMP | test, skips, value);
    let keep = |bytes| step(libc::BPF_RET, [0, 0], bytes);
    let mut program =
        vec![load(libc::SKF_AD_RANDOM), jump(libc::BPF_JGT, u32::MAX / one_in, [0, 1]), keep(0)];
    // A router forwards only what is sent to its own link-layer address.
    program.extend([
        load(libc::SKF_AD_PKTTYPE),
        jump(libc::BPF_JEQ, libc::PACKET_HOST.into(), [1, 0]),
        keep(0),
    ]);
    program.push(load(libc::SKF_AD_IFINDEX));
    program.extend(
        interfaces
            .iter()
            .flat_map(|&index| [jump(libc::BPF_JEQ, index, [0, 1]), keep(SNAP_LENGTH)]),
    );
    program.push(keep(0));
    program
}

fn explain(error: io::Error) -> io::Error {
    let advice = match error.kind() {
        ErrorKind::PermissionDenied => {
            "that needs CAP_NET_RAW, so run it as root, or after `setcap cap_net_raw+ep` on its binary"
        }
        _ => "that needs packet sockets (AF_PACKET)",
    };
    io::Error::other(format!("cannot capture packets: {error}; {advice}"))
}

impl PacketSocket {
    pub fn open(interfaces: &[u32], one_in: u32) -> io::Result<Self> {
        let all = Protocol::from(i32::from((libc::ETH_P_ALL as u16).to_be()));
        let socket =
            Socket::new(Domain::PACKET, Type::DGRAM.nonblocking(), Some(all)).map_err(explain)?;
        socket.attach_filter(&filter(interfaces, one_in))?;
        // The kernel would copy each outgoing packet before the filter. Linux has this from 4.20.
        _ = setsockopt(&socket, IgnoreOutgoing, &1);
        // Without CAP_NET_ADMIN, `rmem_max` limits it.
        if set_socket_recv_buffer_size_force(&socket, RECEIVE_BUFFER).is_err() {
            socket.set_recv_buffer_size(RECEIVE_BUFFER)?;
        }
        let this = Self { room: socket.recv_buffer_size()? / ROOM_OF_A_PACKET, socket };
        this.discard();
        Ok(this)
    }

    pub fn set_filter(&self, interfaces: &[u32], one_in: u32) -> io::Result<()> {
        self.socket.attach_filter(&filter(interfaces, one_in))?;
        self.discard();
        Ok(())
    }

    /// What has passed another filter would get the wrong weight.
    fn discard(&self) {
        std::iter::from_fn(|| self.receive()).take(8 * self.room).for_each(drop);
        self.take_lost();
    }

    /// `None` if no packet is waiting.
    pub fn receive(&self) -> Option<Packet> {
        let mut bytes = [0; SNAP_LENGTH as usize];
        let (length, from) = recvfrom::<LinkAddr>(self.socket.as_raw_fd(), &mut bytes).ok()?;
        let header = &bytes[..length.min(bytes.len())];
        let destination_and_length = match from.map(|from| u16::from_be(from.protocol()).into()) {
            Some(libc::ETH_P_IP) => Ipv4HeaderSlice::from_slice(header)
                .ok()
                .map(|ip| (ip.destination_addr().into(), ip.total_len().into())),
            Some(libc::ETH_P_IPV6) => Ipv6HeaderSlice::from_slice(header).ok().map(|ip| {
                (
                    ip.destination_addr().into(),
                    u32::from(ip.payload_length()) + ip.header_len() as u32,
                )
            }),
            _ => None,
        };
        Some(Packet {
            interface: from.map_or(0, |from| from.ifindex() as u32),
            destination_and_length,
        })
    }

    /// The samples that have found the buffer full since the last call.
    pub fn take_lost(&self) -> u64 {
        let [_, _, _, _, drops @ ..] = getsockopt(&self.socket, Statistics).unwrap_or_default();
        u32::from_ne_bytes(drops).into()
    }
}
