//! Moves bytes between TCP connections and the agent, whatever the protocol.

use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use socket2::SockRef;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::sync::Notify;
use tokio::time::{sleep, timeout};
use tracing::warn;

use super::shared::Shared;
use crate::agent::bgp::Dial;
use crate::agent::link::{Link, LinkId, Protocol};

/// What one link may have handled before the others get their turn.
const READ_SIZE: usize = 64 << 10;
/// A write waits behind what the kernel has queued, so that is kept short.
const SEND_BUFFER: usize = 256 << 10;
const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
const LINGER: Duration = Duration::from_secs(1);

pub async fn accept(shared: Shared, listener: TcpListener, protocol: Protocol) {
    loop {
        match listener.accept().await {
            Ok((stream, remote)) => {
                let (link, wake) = shared.add_link();
                if shared.with(|agent, now| agent.accept(link, protocol, remote, now)) {
                    let shared = shared.clone();
                    tokio::spawn(async move { drive(&shared, link, &wake, stream).await });
                } else {
                    shared.remove_link(link);
                }
            }
            Err(error) => {
                warn!(?protocol, %error, "cannot accept a connection");
                sleep(Duration::from_secs(1)).await;
            }
        }
    }
}

pub async fn dial(shared: Shared, dial: Dial) {
    let attempt = timeout(CONNECT_TIMEOUT, connect(dial)).await;
    match attempt.unwrap_or(Err(io::ErrorKind::TimedOut.into())) {
        Ok(stream) => {
            let (link, wake) = shared.add_link();
            shared.with(|agent, now| agent.dialed(&dial, Ok(link), now));
            drive(&shared, link, &wake, stream).await;
        }
        Err(error) => shared.with(|agent, now| agent.dialed(&dial, Err(error.to_string()), now)),
    }
}

async fn connect(dial: Dial) -> io::Result<TcpStream> {
    let socket = if dial.remote.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    if let Some(local) = dial.local {
        socket.bind(SocketAddr::new(local, 0))?;
    }
    socket.connect(dial.remote).await
}

async fn drive(shared: &Shared, link: LinkId, wake: &Notify, mut stream: TcpStream) {
    let mut out = Vec::new();
    let result = exchange(shared, link, wake, &mut stream, &mut out).await;
    let reason = result.as_ref().err().map(io::Error::to_string).unwrap_or_default();
    shared.with(|agent, now| agent.disconnected(link, &reason, now));
    if result.is_ok() {
        // Closing with unread input resets the connection, and the peer may lose our last words.
        let farewell = async {
            stream.write_all(&out).await?;
            stream.shutdown().await?;
            tokio::io::copy(&mut stream, &mut tokio::io::sink()).await
        };
        let _ = timeout(LINGER, farewell).await;
    }
    shared.remove_link(link);
}

/// Runs until the agent closes the link, with its last bytes in `out`, or the connection fails.
async fn exchange(
    shared: &Shared,
    link: LinkId,
    wake: &Notify,
    stream: &mut TcpStream,
    out: &mut Vec<u8>,
) -> io::Result<()> {
    stream.set_nodelay(true)?;
    SockRef::from(&*stream).set_send_buffer_size(SEND_BUFFER)?;
    let (mut reader, mut writer) = stream.split();
    let mut input = vec![0; READ_SIZE];
    while shared.quietly(|agent, now| agent.take_output(link, out, now)) == Link::KeepOpen {
        tokio::select! {
            biased;
            written = writer.write(out), if !out.is_empty() => drop(out.drain(..written?)),
            read = reader.read(&mut input) => match read? {
                0 => return Err(io::Error::other("the other end closed the connection")),
                count => {
                    shared.with(|agent, now| agent.received(link, &input[..count], now));
                    if count == READ_SIZE {
                        tokio::task::yield_now().await;
                    }
                }
            },
            () = wake.notified() => {}
        }
    }
    Ok(())
}
