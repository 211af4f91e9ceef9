//! What the kernel checks on the connections of BGP: TCP MD5 (RFC 2385) and TTL security (RFC 5082).

use std::io;
use std::net::IpAddr;
use std::num::NonZeroU8;

use socket2::{SockRef, Socket};

use crate::config::{Config, Password};

const FULL_TTL: u32 = 255;

struct Guard {
    neighbor: IpAddr,
    password: Option<Password>,
    hops: Option<NonZeroU8>,
}

#[derive(Default)]
pub struct Guards(Vec<Guard>);

impl Guards {
    pub fn new(config: &Config) -> Self {
        let neighbors = config.neighbors().map(|(_, it)| Guard {
            neighbor: it.address.to_canonical(),
            password: it.password.clone(),
            hops: it.ttl_security,
        });
        Self(neighbors.collect())
    }

    /// For a socket that is to listen, or with a `remote` to connect to that.
    pub fn sign(&self, socket: SockRef<'_>, remote: Option<IpAddr>) -> io::Result<()> {
        self.set_keys(socket, remote, Password::bytes)
    }

    fn set_keys(
        &self,
        socket: SockRef<'_>,
        remote: Option<IpAddr>,
        key: impl Fn(&Password) -> &[u8],
    ) -> io::Result<()> {
        let is_v6 = socket.local_addr()?.is_ipv6();
        for guard in self.0.iter().filter(|it| remote.is_none_or(|to| to == it.neighbor)) {
            let neighbor = match guard.neighbor {
                IpAddr::V4(address) if is_v6 => address.to_ipv6_mapped().into(),
                IpAddr::V6(_) if !is_v6 => continue,
                address => address,
            };
            if let Some(password) = &guard.password {
                let failed =
                    |error| io::Error::other(format!("the system refuses TCP MD5: {error}"));
                options::set_md5(&socket, neighbor, key(password)).map_err(failed)?;
            }
            if guard.hops.is_some() {
                socket.set_ttl_v4(FULL_TTL)?;
                is_v6.then(|| socket.set_unicast_hops_v6(FULL_TTL)).transpose()?;
            }
        }
        Ok(())
    }

    /// For the socket of one neighbour. A listener cannot have a limit for each.
    pub fn limit_hops(&self, socket: SockRef<'_>, remote: IpAddr) -> io::Result<()> {
        let remote = remote.to_canonical();
        let hops = self.0.iter().find(|it| it.neighbor == remote).and_then(|it| it.hops);
        let least = |hops: NonZeroU8| FULL_TTL + 1 - u32::from(hops.get());
        hops.map_or(Ok(()), |hops| options::set_least_ttl(&socket, remote, least(hops)))
    }
}

/// Gives a listener the passwords of the `new` configuration, or leaves it with the `old` ones.
/// Connections keep theirs.
pub fn sign_anew(listener: Option<&Socket>, old: &Config, new: &Config) -> Result<(), String> {
    let Some(listener) = listener else { return Ok(()) };
    let replace = |from: &Config, to: &Config| {
        let (mut gone, kept) = (Guards::new(from), Guards::new(to));
        let is_signed =
            |neighbor| kept.0.iter().any(|it| it.neighbor == neighbor && it.password.is_some());
        gone.0.retain(|guard| !is_signed(guard.neighbor));
        // An empty key removes the one that is there. After a failure there may be none.
        _ = gone.set_keys(listener.into(), None, |_| &[]);
        kept.sign(listener.into(), None)
    };
    replace(old, new).map_err(|error| {
        _ = replace(new, old);
        error.to_string()
    })
}

#[cfg(target_os = "linux")]
mod options {
    use nix::sys::socket::setsockopt;
    use nix::{libc, setsockopt_impl, sockopt_impl};

    use super::{IpAddr, SockRef, io};

    sockopt_impl!(Md5, SetOnly, libc::IPPROTO_TCP, libc::TCP_MD5SIG, [u8; 216]);
    sockopt_impl!(LeastTtl, SetOnly, libc::IPPROTO_IP, libc::IP_MINTTL, u32);
    sockopt_impl!(LeastHopLimit, SetOnly, libc::IPPROTO_IPV6, libc::IPV6_MINHOPCOUNT, u32);

    /// The value is Linux's `struct tcp_md5sig`: a socket address in 128 bytes, the key's length
    /// at 130, and the key at 136.
    pub fn set_md5(socket: &SockRef<'_>, peer: IpAddr, key: &[u8]) -> io::Result<()> {
        let mut value = [0; 216];
        let mut put = |at: usize, bytes: &[u8]| value[at..][..bytes.len()].copy_from_slice(bytes);
        let family = if peer.is_ipv4() { libc::AF_INET } else { libc::AF_INET6 };
        put(0, &(family as u16).to_ne_bytes());
        match peer {
            IpAddr::V4(address) => put(4, &address.octets()),
            IpAddr::V6(address) => put(8, &address.octets()),
        }
        put(130, &(key.len() as u16).to_ne_bytes());
        put(136, key);
        Ok(setsockopt(&**socket, Md5, &value)?)
    }

    pub fn set_least_ttl(socket: &SockRef<'_>, peer: IpAddr, ttl: u32) -> io::Result<()> {
        Ok(match peer {
            IpAddr::V4(_) => setsockopt(&**socket, LeastTtl, &ttl),
            IpAddr::V6(_) => setsockopt(&**socket, LeastHopLimit, &ttl),
        }?)
    }
}

#[cfg(not(target_os = "linux"))]
mod options {
    use super::{IpAddr, SockRef, io};

    pub fn set_md5(_: &SockRef<'_>, _: IpAddr, _: &[u8]) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }

    pub fn set_least_ttl(_: &SockRef<'_>, _: IpAddr, _: u32) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }
}
