//! Gives the [`Agent`](super::Agent) its sockets, timers and signals.
//!
//! One thread runs all sockets. Files are read on others, which take the agent's lock only to
//! hand over what they have read.

mod datagrams;
mod file;
mod history;
mod http;
#[cfg(target_os = "linux")]
mod kernel;
mod metrics;
mod page;
mod shared;
mod sockets;

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::net::TcpListener;
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::{mpsc, oneshot};
use tokio::time::{MissedTickBehavior, interval, sleep};
use tracing::{error, info, warn};

use self::shared::Shared;
use super::config::{Config, Listen, Routes};
use super::files::{self, FilesError};
use super::link::Protocol;
use crate::input::InputError;

const TICK: Duration = Duration::from_millis(100);
/// How long the links get to say goodbye.
const FAREWELL: Duration = Duration::from_secs(2);

#[derive(Debug, thiserror::Error)]
pub enum ServeError {
    #[error(transparent)]
    Files(#[from] FilesError),
    #[error("cannot listen on {address}: {cause}; free that address, or change [{service}] listen")]
    Listen { service: &'static str, address: SocketAddr, cause: io::Error },
    #[error(
        "cannot write routes to the kernel: {0}; [kernel] needs Linux, and root or CAP_NET_ADMIN"
    )]
    Kernel(io::Error),
    #[error("cannot start: {0}")]
    Start(#[from] io::Error),
}

/// Runs the daemon until SIGTERM or SIGINT.
pub fn serve(config: Config) -> Result<(), ServeError> {
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(run(config))
}

async fn run(config: Config) -> Result<(), ServeError> {
    // Caught from the start, since it would otherwise end the process.
    let mut hangup = signal(SignalKind::hangup())?;
    let rib = files::check_files(&config)?;
    info!(routes = rib.table().len(), "route files loaded");
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    let shared = Shared::new(&config, rib);

    if let Some(openflow) = &config.openflow {
        let listener = listen("openflow", openflow.listen.0).await?;
        tokio::spawn(sockets::accept(shared.clone(), listener, Protocol::OpenFlow));
        if config.next_hops.is_empty() && config.interfaces.is_empty() {
            warn!("with no [[next_hop]] and no [[interface]], no packet can be forwarded");
        }
    }
    if let Some(address) = config.bgp.as_ref().and_then(|bgp| bgp.listen) {
        let listener = listen("bgp", address.0).await?;
        tokio::spawn(sockets::accept(shared.clone(), listener, Protocol::Bgp));
    }
    for (intake, (service, Listen(address), section)) in config.sample_sockets().enumerate() {
        let failed = |cause| ServeError::Listen { service, address, cause };
        let socket = datagrams::bind(address).await.map_err(failed)?;
        let address = socket.local_addr().map_err(failed)?;
        info!(service, %address, "listening");
        let is_local = |address: IpAddr| address.to_canonical().is_loopback();
        if !is_local(address.ip()) && section.allow.iter().all(|it| is_local(it.first())) {
            warn!(service, "only loopback may send samples; add the switch to `allow`");
        }
        tokio::spawn(datagrams::receive(shared.clone(), intake, socket));
    }
    if let Some(kernel) = &config.kernel {
        #[cfg(target_os = "linux")]
        kernel::start(shared.clone(), kernel.get_ref().place())
            .await
            .map_err(ServeError::Kernel)?;
        #[cfg(not(target_os = "linux"))]
        return Err(ServeError::Kernel(io::ErrorKind::Unsupported.into()));
    }
    let (stop, stopped) = oneshot::channel::<()>();
    let exporter = config.export.as_ref().map(|export| {
        let exporter = file::Exporter::new(shared.clone(), export.get_ref().clone());
        tokio::spawn(exporter.run(async { _ = stopped.await }))
    });
    if config.exporters().next().is_some() && config.sample_sockets().next().is_none() {
        warn!("with no [sflow], [ipfix] or [netflow], only pinned routes are exported");
    }
    if let Some(http) = &config.http {
        tokio::spawn(http::serve(shared.clone(), listen("http", http.listen.0).await?));
    }

    let config = Arc::new(config);
    if !config.routes.updates.is_empty() {
        let (shared, config) = (shared.clone(), config.clone());
        std::thread::spawn(move || match play_updates(&shared, &config.routes) {
            Ok(()) => info!("all updates have been played"),
            Err(error) => error!("no more updates are played: {error}"),
        });
    }
    let (reload, reloads) = mpsc::channel(1);
    let reloaded = shared.clone();
    std::thread::spawn(move || reload_on_request(&reloaded, &config, reloads));

    let mut ticks = interval(TICK);
    ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
    loop {
        tokio::select! {
            _ = ticks.tick() => {
                let dials = shared.with(|agent, now| {
                    agent.tick(now);
                    agent.due_dials(now)
                });
                for dial in dials {
                    tokio::spawn(sockets::dial(shared.clone(), dial));
                }
            }
            // If the queue is full, a reload that will see the new files is already due.
            _ = hangup.recv() => drop(reload.try_send(())),
            _ = terminate.recv() => break,
            _ = interrupt.recv() => break,
        }
    }

    info!("stopping; the entries stay in the switches");
    shared.with(|agent, _| agent.shut_down());
    drop(stop);
    if let Some(exporter) = exporter {
        let _ = exporter.await;
    }
    let deadline = Instant::now() + FAREWELL;
    while shared.has_links() && Instant::now() < deadline {
        sleep(Duration::from_millis(5)).await;
    }
    Ok(())
}

async fn listen(service: &'static str, address: SocketAddr) -> Result<TcpListener, ServeError> {
    let failed = |cause| ServeError::Listen { service, address, cause };
    let listener = TcpListener::bind(address).await.map_err(failed)?;
    let address = listener.local_addr().map_err(failed)?;
    info!(service, %address, "listening");
    if service != "bgp" && !address.ip().to_canonical().is_loopback() {
        warn!(service, %address, "OpenFlow and HTTP are not authenticated; keep this on a trusted network");
    }
    Ok(listener)
}

fn reload_on_request(shared: &Shared, config: &Config, mut requests: mpsc::Receiver<()>) {
    while requests.blocking_recv().is_some() {
        if config.routes.files.is_empty() {
            warn!("there are no route files to reload");
            continue;
        }
        match files::load_table(config) {
            Ok(rib) => shared.with(|agent, _| agent.reload(&rib)),
            Err(error) => error!("the old table stays: {error}"),
        }
    }
}

fn play_updates(shared: &Shared, routes: &Routes) -> Result<(), InputError> {
    let speed = routes.speed.as_ref().map_or(1.0, |speed| *speed.get_ref());
    let mut updates = files::open_updates(routes)?;
    let (start, mut first) = (Instant::now(), None);
    while let Some(update) = updates.next_update()? {
        if let Some(time) = update.time {
            let offset = time.since(*first.get_or_insert(time)).as_secs_f64() / speed;
            let offset = Duration::try_from_secs_f64(offset).unwrap_or(Duration::MAX);
            std::thread::sleep(offset.saturating_sub(start.elapsed()));
        }
        shared
            .with(|agent, _| agent.apply(&update.event))
            .map_err(|excess| updates.blame(excess))?;
    }
    Ok(())
}
