//! Moves bytes between TCP connections and the agent, whatever the protocol.

use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use socket2::{SockRef, TcpKeepalive};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::sync::Notify;
use tokio::time::{MissedTickBehavior, interval, sleep, timeout};
use tracing::warn;

use super::gate::{Gate, Room, most_connections};
use super::guards::Guards;
use super::meter::Meter;
use super::shared::Shared;
use crate::agent::connections::Owner;
use crate::net::{ConnectionId, Dial, Ends, Protocol, Socket};

/// What one connection may have handled before the others get their turn.
const READ_SIZE: usize = 64 << 10;
/// A write waits behind what the kernel has queued, so that is kept short.
const SEND_BUFFER: usize = 256 << 10;
const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
const LINGER: Duration = Duration::from_secs(1);
const METER_INTERVAL: Duration = Duration::from_millis(250);
const BACKLOG: u32 = 1024;
const KEEPALIVE: TcpKeepalive = TcpKeepalive::new()
    .with_time(Duration::from_secs(10))
    .with_interval(Duration::from_secs(5))
    .with_retries(4);

pub async fn accept(shared: Shared, mut gate: Gate<ConnectionId>, protocol: Protocol) {
    let prepare = |stream: &TcpStream, remote: SocketAddr| {
        if protocol == Protocol::BGP {
            Guards::new(&shared.config()).limit_hops(stream.into(), remote.ip())?;
        }
        if protocol.needs_keepalive {
            SockRef::from(stream).set_tcp_keepalive(&KEEPALIVE)?;
        }
        io::Result::Ok(Ends { local: stream.local_addr()?, remote })
    };
    let oldest_idle = |&id: &_| shared.quietly(|agent, _| !agent.is_in_session(id)).then_some(id);
    loop {
        let (stream, remote) = gate.accept().await;
        let ends = match prepare(&stream, remote) {
            Ok(ends) => ends,
            Err(error) => {
                warn!(protocol = protocol.name, %error, "cannot accept a connection");
                sleep(Duration::from_secs(1)).await;
                continue;
            }
        };
        gate.want(most_connections(protocol, &shared.config()));
        match gate.make_room(oldest_idle, shared.quietly(|_, now| now)).await {
            Room::Free => {}
            Room::Made(idle) => {
                shared.with(|agent, now| {
                    agent.disconnected(idle, "a newer connection has taken its place", now)
                });
                shared.remove_connection(idle);
            }
            Room::None => continue,
        }
        let (id, wake) = shared.add_connection();
        if shared.with(|agent, now| agent.accept(id, protocol, ends, now)) {
            let shared = shared.clone();
            gate.spawn(id, async move { drive(&shared, id, &wake, stream).await });
        } else {
            shared.remove_connection(id);
        }
    }
}

pub async fn dial(shared: Shared, owner: Owner, dial: Dial) {
    let guards = Guards::new(&shared.config());
    let attempt = timeout(CONNECT_TIMEOUT, connect(dial, &guards)).await;
    match attempt.unwrap_or(Err(io::ErrorKind::TimedOut.into())) {
        Ok(stream) => {
            let (id, wake) = shared.add_connection();
            shared.with(|agent, now| agent.dialed(owner, Ok(id), now));
            drive(&shared, id, &wake, stream).await;
        }
        Err(error) => shared.with(|agent, now| agent.dialed(owner, Err(error.to_string()), now)),
    }
}

fn socket_for(address: SocketAddr) -> io::Result<TcpSocket> {
    if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }
}

/// The passwords are in place before the first connection can come.
pub fn listen(address: SocketAddr, guards: &Guards) -> io::Result<TcpListener> {
    let socket = socket_for(address)?;
    socket.set_reuseaddr(true)?;
    socket.bind(address)?;
    guards.sign((&socket).into(), None)?;
    socket.listen(BACKLOG)
}

async fn connect(dial: Dial, guards: &Guards) -> io::Result<TcpStream> {
    let socket = socket_for(dial.remote)?;
    guards.sign((&socket).into(), Some(dial.remote.ip()))?;
    guards.limit_hops((&socket).into(), dial.remote.ip())?;
    if let Some(local) = dial.local {
        socket.bind(SocketAddr::new(local, 0))?;
    }
    socket.connect(dial.remote).await
}

async fn drive(shared: &Shared, id: ConnectionId, wake: &Notify, mut stream: TcpStream) {
    let mut out = Vec::new();
    let result = exchange(shared, id, wake, &mut stream, &mut out).await;
    let reason = result.as_ref().err().map(io::Error::to_string).unwrap_or_default();
    shared.with(|agent, now| agent.disconnected(id, &reason, now));
    if result.is_ok() {
        // Closing with unread input resets the connection, and the peer may lose our last words.
        let farewell = async {
            stream.write_all(&out).await?;
            stream.shutdown().await?;
            tokio::io::copy(&mut stream, &mut tokio::io::sink()).await
        };
        let _ = timeout(LINGER, farewell).await;
    }
    shared.remove_connection(id);
}

/// Runs until the agent closes the connection, with its last bytes in `out`, or the connection fails.
async fn exchange(
    shared: &Shared,
    id: ConnectionId,
    wake: &Notify,
    stream: &mut TcpStream,
    out: &mut Vec<u8>,
) -> io::Result<()> {
    stream.set_nodelay(true)?;
    SockRef::from(&*stream).set_send_buffer_size(SEND_BUFFER)?;
    let (mut meter, mut readings) = (Meter::new(stream), interval(METER_INTERVAL));
    readings.set_missed_tick_behavior(MissedTickBehavior::Delay);
    shared.quietly(|agent, now| agent.delivered(id, meter.read(stream, out), now));
    let (mut reader, mut writer) = stream.split();
    let (mut input, mut unread) = (vec![0; READ_SIZE], 0..0);
    loop {
        match shared.quietly(|agent, now| agent.take_output(id, out, now)) {
            Socket::KeepOpen => {}
            Socket::Close => return Ok(()),
            Socket::Reset => {
                SockRef::from(writer.as_ref()).set_linger(Some(Duration::ZERO))?;
                return Err(io::ErrorKind::ConnectionAborted.into());
            }
        }
        tokio::select! {
            biased;
            _ = readings.tick() => {
                let delivery = meter.read(writer.as_ref(), out);
                shared.quietly(|agent, now| agent.delivered(id, delivery, now));
            }
            written = writer.write(out), if !out.is_empty() => meter.wrote(out, written?),
            read = reader.read(&mut input), if unread.is_empty() => match read? {
                0 => return Err(io::Error::other("the other end closed the connection")),
                count => unread = 0..count,
            },
            () = std::future::ready(()), if !unread.is_empty() => {}
            () = wake.notified() => {}
        }
        if !unread.is_empty() {
            let bytes = &input[unread.clone()];
            unread.start =
                unread.end - shared.with(|agent, now| agent.received(id, bytes, now).len());
            if !unread.is_empty() || unread.end == READ_SIZE {
                tokio::task::yield_now().await;
            }
        }
    }
}
