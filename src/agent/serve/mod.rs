//! Gives the [`Agent`] its sockets, timers and signals.
//!
//! One thread runs them all. Feeds and targets that block have threads of their own, which wake it.

mod clients;
mod datagrams;
mod entries;
mod gate;
mod guards;
mod hangup;
mod history;
mod http;
mod meter;
mod metrics;
mod page;
mod shared;
mod sockets;
mod turns;

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::ops::ControlFlow;
use std::path::Path;
use std::sync::Arc;
use std::task::Wake;
use std::time::{Duration, Instant};

use socket2::SockRef;
use tokio::net::TcpListener;
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::Notify;
use tokio::time::{MissedTickBehavior, interval, sleep};
use tracing::{info, warn};

use self::gate::{Budget, MOST_HTTP, most_connections};
use self::guards::Guards;
use self::hangup::Hangups;
use self::shared::Shared;
use super::{Agent, Setup};
use crate::config::Listen;
use crate::feed::files::{FilesError, check_files};
use crate::net::Protocol;
use crate::status::Status;
use crate::table::Prefix;

const TICK: Duration = Duration::from_millis(100);
/// How long the connections get to say goodbye.
const FAREWELL: Duration = Duration::from_secs(2);

#[derive(Debug, thiserror::Error)]
pub enum ServeError {
    #[error(transparent)]
    Files(#[from] FilesError),
    #[error("cannot listen on {address}: {cause}; free that address, or change [{service}] listen")]
    Listen { service: &'static str, address: SocketAddr, cause: io::Error },
    #[error(transparent)]
    Target(io::Error),
    #[error("cannot start")]
    Start(#[from] io::Error),
}

/// What other threads wake this one by.
#[derive(Default)]
struct Alarm(Notify);

impl Wake for Alarm {
    fn wake(self: Arc<Self>) {
        self.0.notify_one();
    }
}

/// Gets the status and the address of the page twice a second, and may end the run.
pub type Observer<'a> = dyn FnMut(Status, Option<SocketAddr>) -> ControlFlow<()> + 'a;

pub enum Mode<'a> {
    /// SIGHUP has it read this file again.
    Daemon(&'a Path),
    Observed(&'a mut Observer<'a>),
}

/// Runs the daemon until SIGTERM or SIGINT.
pub fn serve(setup: Setup, mode: Mode<'_>) -> Result<(), ServeError> {
    tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()?
        .block_on(run(Arc::new(setup), mode))
}

async fn run(setup: Arc<Setup>, mode: Mode<'_>) -> Result<(), ServeError> {
    let config = &setup.config;
    // Caught from the start, since it would otherwise end the process.
    let (mut hangups, mut observer) = match mode {
        Mode::Daemon(path) => (Some(Hangups::catch(path.into())?), None),
        Mode::Observed(observer) => (None, Some(observer)),
    };
    let rib = check_files(&setup.files)?;
    info!(routes = rib.table().len(), "route files loaded");
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;

    // Every socket is bound before any target is opened, so that a second daemon disturbs nothing.
    let (mut listeners, mut sample_sockets, mut http) = (Vec::new(), Vec::new(), None);
    let (guards, none, mut bgp_listener) = (Guards::new(config), Guards::default(), None);
    for (protocol, address) in setup.listeners() {
        let guards = if protocol == Protocol::BGP { &guards } else { &none };
        let listener = listen(protocol.section, address, guards)?;
        if protocol == Protocol::BGP {
            bgp_listener = Some(SockRef::from(&listener).try_clone()?);
        }
        listeners.push((listener, protocol));
    }
    config.bmp.iter().for_each(|bmp| check_allow("bmp", bmp.listen.0, &bmp.allow));
    config
        .fpm
        .iter()
        .for_each(|fpm| check_allow("fpm", fpm.get_ref().listen.0, &fpm.get_ref().allow));
    for (service, Listen(address), section) in config.sample_sockets() {
        let failed = |cause| ServeError::Listen { service, address, cause };
        let socket = datagrams::bind(address).await.map_err(failed)?;
        let address = socket.local_addr().map_err(failed)?;
        info!(service, %address, "listening");
        check_allow(service, address, &section.allow);
        sample_sockets.push(socket);
    }
    if let Some(section) = &config.http {
        http = Some(listen("http", section.listen.0, &none)?);
    }

    let alarm = Arc::new(Alarm::default());
    let shared = Shared::new(&setup, rib, &alarm.clone().into()).map_err(ServeError::Target)?;
    let wanted = setup.listeners().map(|(protocol, _)| most_connections(protocol, config));
    let wanted = wanted.chain(http.as_ref().map(|_| MOST_HTTP)).sum();
    let budget = Budget::new(wanted, config.neighbors().count());
    for (listener, protocol) in listeners {
        let gate = budget.gate(protocol.name, listener, most_connections(protocol, config));
        tokio::spawn(sockets::accept(shared.clone(), gate, protocol));
    }
    for (intake, socket) in sample_sockets.into_iter().enumerate() {
        tokio::spawn(datagrams::receive(shared.clone(), intake, socket));
    }
    let page = http.as_ref().map(TcpListener::local_addr).transpose()?;
    if let Some(listener) = http {
        tokio::spawn(http::serve(shared.clone(), budget.gate("HTTP", listener, MOST_HTTP)));
    }

    let (mut ticks, mut observations) = (interval(TICK), interval(5 * TICK));
    observations.set_missed_tick_behavior(MissedTickBehavior::Delay);
    ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
    loop {
        tokio::select! {
            _ = ticks.tick() => {
                let dials = shared.with(|agent, now| {
                    agent.tick(now);
                    agent.due_dials(now)
                });
                for (owner, dial) in dials {
                    tokio::spawn(sockets::dial(shared.clone(), owner, dial));
                }
            }
            () = alarm.0.notified() => {
                shared.with(Agent::resume);
                tokio::task::yield_now().await;
            }
            Some(reading) = async { Some(hangups.as_mut()?.next().await) } => {
                let sign = |old: &_, new: &_| guards::sign_anew(bgp_listener.as_ref(), old, new);
                shared.with(|agent, now| agent.reload(reading, sign, now));
            }
            _ = observations.tick(), if observer.is_some() => {
                if observer.as_mut().is_some_and(|observe| observe(shared.status(), page).is_break()) {
                    break;
                }
            }
            _ = terminate.recv() => break,
            _ = interrupt.recv() => break,
        }
    }

    info!("stopping");
    shared.with(Agent::shut_down);
    let deadline = Instant::now() + FAREWELL;
    while shared.has_connections() && Instant::now() < deadline {
        sleep(Duration::from_millis(5)).await;
    }
    Ok(())
}

fn check_allow(service: &str, address: SocketAddr, allow: &[Prefix]) {
    let is_local = |address: IpAddr| address.to_canonical().is_loopback();
    if !is_local(address.ip()) && allow.iter().all(|it| is_local(it.first())) {
        warn!(service, "only loopback may send; add the switch or the router to `allow`");
    }
}

fn listen(
    service: &'static str,
    address: SocketAddr,
    guards: &Guards,
) -> Result<TcpListener, ServeError> {
    let failed = |cause| ServeError::Listen { service, address, cause };
    let listener = sockets::listen(address, guards).map_err(failed)?;
    let address = listener.local_addr().map_err(failed)?;
    info!(service, %address, "listening");
    if matches!(service, "openflow" | "http") && !address.ip().to_canonical().is_loopback() {
        warn!(service, %address, "OpenFlow and HTTP are not authenticated; keep this on a trusted network");
    }
    Ok(listener)
}
