//! The OpenFlow controller: every connected switch, each with its own cache over the one table.
//!
//! | module | job |
//! |---|---|
//! | [`channel`] | one connection's bytes, queues and keepalives |
//! | [`datapath`] | one switch: its state, and what its messages mean |
//! | [`layout`] | which entries the agent owns, and what they look like |
//! | [`mirror`] | turns a cache's writes into flow-mods and group-mods |
//! | [`pipeline`] | sends those so that a refusal leaves no hole under a cover |
//! | [`survey`] | reads a switch back |
//! | [`ports`] | MAC addresses: the switch's own, and its neighbours' by ARP and ND |
//! | [`polling`] | reads the entries' counters |

mod channel;
mod datapath;
mod layout;
mod mirror;
mod pipeline;
mod polling;
mod ports;
mod survey;

use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use tracing::{info, warn};

use self::channel::{Channel, Inbox};
use self::datapath::Datapath;
use self::layout::Layout;
use super::config::{Config, DatapathId};
use super::link::{Link, LinkId};
use super::status::{SwitchExplanation, SwitchStatus};
use super::target::Target;
use super::throttle::Throttle;
use crate::table::{RouteChange, Table, Timestamp};
use crate::wire::openflow::{Header, Message, Request};

const MAX_CONNECTIONS: usize = 512;

struct Connection {
    remote: SocketAddr,
    inbox: Inbox,
    channel: Channel,
    /// `None` until the switch has said who it is.
    datapath: Option<Datapath>,
}

pub struct Switches {
    layout: Arc<Layout>,
    connections: BTreeMap<LinkId, Connection>,
    is_table_complete: bool,
    refusal_log: Throttle,
}

impl Switches {
    pub fn new(config: &Config) -> Self {
        Self {
            layout: Arc::new(Layout::new(config)),
            connections: BTreeMap::new(),
            is_table_complete: false,
            refusal_log: Throttle::default(),
        }
    }

    fn datapaths(&self) -> impl Iterator<Item = &Datapath> {
        let open = self.connections.values().filter(|connection| connection.channel.is_open());
        open.filter_map(|connection| connection.datapath.as_ref())
    }

    fn datapaths_mut(&mut self) -> impl Iterator<Item = &mut Datapath> {
        let open = self.connections.values_mut().filter(|connection| connection.channel.is_open());
        open.filter_map(|connection| connection.datapath.as_mut())
    }

    pub fn has(&self, link: LinkId) -> bool {
        self.connections.contains_key(&link)
    }

    pub fn accept(&mut self, link: LinkId, remote: SocketAddr, now: Timestamp) -> bool {
        if self.connections.len() >= MAX_CONNECTIONS {
            self.log_refusal(remote, "there are too many connections", now);
            return false;
        }
        let channel = Channel::new(now);
        let connection = Connection { remote, inbox: Inbox::default(), channel, datapath: None };
        self.connections.insert(link, connection);
        true
    }

    pub fn received(&mut self, link: LinkId, bytes: &[u8], table: &Table, now: Timestamp) {
        let Some(Connection { remote, inbox, channel, datapath }) = self.connections.get_mut(&link)
        else {
            return;
        };
        let was_known = datapath.is_some();
        channel.heard(now);
        let result = inbox.deliver(bytes, |header, body| {
            match (Message::decode(header, body), &mut *datapath) {
                _ if !channel.is_open() => {}
                (Some(Message::Echo(data)), _) => channel.answer(header, &Request::EchoReply(data)),
                (message, Some(datapath)) => datapath.handle(header, message, channel, table, now),
                (message, None) => {
                    if let Some(id) = shake_hands(header, message, channel, &self.layout) {
                        info!(switch = %id, %remote, "switch connected");
                        let layout = self.layout.clone();
                        let new = Datapath::new(id, layout, self.is_table_complete, now);
                        datapath.insert(new).tick(channel, table, now);
                    }
                }
            }
        });
        if let Err(reason) = result {
            channel.close(reason);
        }
        if let Some(id) = datapath.as_ref().filter(|_| !was_known).map(Datapath::id) {
            // Two caches must never write to one switch.
            for (_, other) in self.connections.iter_mut().filter(|(other, _)| **other != link) {
                if other.datapath.as_ref().is_some_and(|datapath| datapath.id() == id) {
                    other.channel.close("the switch has connected again");
                }
            }
        }
    }

    pub fn disconnected(&mut self, link: LinkId, reason: &str, now: Timestamp) {
        let Some(connection) = self.connections.remove(&link) else { return };
        let reason = connection.channel.closed_because().unwrap_or(reason);
        match connection.datapath {
            Some(datapath) => warn!(switch = %datapath.id(), reason, "switch disconnected"),
            None => self.log_refusal(connection.remote, reason, now),
        }
    }

    fn log_refusal(&mut self, remote: SocketAddr, reason: &str, now: Timestamp) {
        if let Some(suppressed) = self.refusal_log.admit_distinct(reason, now) {
            warn!(%remote, reason, suppressed, "OpenFlow connection refused");
        }
    }

    /// `None` if the link is no switch's.
    pub fn has_output(&self, link: LinkId) -> Option<bool> {
        let Connection { channel, datapath, .. } = self.connections.get(&link)?;
        Some(channel.has_output() || datapath.as_ref().is_some_and(Datapath::can_write))
    }

    pub fn take_output(&mut self, link: LinkId, out: &mut Vec<u8>, now: Timestamp) -> Option<Link> {
        let Connection { channel, datapath, .. } = self.connections.get_mut(&link)?;
        if let Some(datapath) = datapath.as_mut().filter(|_| channel.is_open()) {
            datapath.write(channel, now);
        }
        Some(channel.take_output(out))
    }

    pub fn shut_down(&mut self) {
        for connection in self.connections.values_mut() {
            connection.datapath = None;
            connection.channel.close("the agent is stopping");
        }
    }

    /// The directly connected hosts that packets have gone to since the last call.
    pub fn take_reached_hosts(&mut self) -> Vec<IpAddr> {
        self.datapaths_mut().flat_map(Datapath::take_reached_hosts).collect()
    }

    /// Whether any switch knows the MAC address of `host`.
    pub fn reach(&self, host: IpAddr) -> bool {
        self.datapaths().any(|datapath| datapath.reaches(host))
    }
}

impl Target for Switches {
    fn trust_table(&mut self, _: &Table, now: Timestamp) {
        self.is_table_complete = true;
        self.datapaths_mut().for_each(|datapath| datapath.trust_table(now));
    }

    fn route_changed(&mut self, table: &Table, change: &RouteChange) {
        self.datapaths_mut().for_each(|datapath| datapath.route_changed(table, change));
    }

    fn tick(&mut self, table: &Table, now: Timestamp) {
        for Connection { channel, datapath, .. } in self.connections.values_mut() {
            channel.tick(datapath.is_some(), now);
            if let Some(datapath) = datapath.as_mut().filter(|_| channel.is_open()) {
                datapath.tick(channel, table, now);
            }
        }
    }

    fn status(&self, table: &Table) -> Vec<SwitchStatus> {
        self.datapaths().map(|datapath| datapath.status(table)).collect()
    }

    fn problems(&self) -> Vec<String> {
        self.datapaths().filter_map(Datapath::problem).collect()
    }

    fn explain(&self, table: &Table, address: IpAddr) -> Vec<SwitchExplanation> {
        self.datapaths().map(|datapath| datapath.explain(table, address)).collect()
    }
}

/// Takes a message from a switch that is not yet known, and returns its id once it is accepted.
fn shake_hands(
    header: Header,
    message: Option<Message<'_>>,
    channel: &mut Channel,
    layout: &Layout,
) -> Option<DatapathId> {
    match message {
        Some(Message::Hello { is_compatible: true }) => {
            channel.send(&Request::Features);
        }
        Some(Message::Hello { is_compatible: false }) => {
            channel.answer(header, &Request::Incompatible);
            channel.close("it does not offer OpenFlow 1.3; enable that version on the switch");
        }
        Some(Message::Features { is_auxiliary: true, .. }) => {
            channel.close("auxiliary connections are not supported");
        }
        Some(Message::Features { datapath_id, .. }) => {
            let id = DatapathId(datapath_id);
            if layout.config.datapath_ids.as_ref().is_none_or(|allowed| allowed.contains(&id)) {
                channel.send(&Request::SetConfig);
                return Some(id);
            }
            channel.close(&format!("the datapath id {id} is not in datapath_ids"));
        }
        Some(Message::Error(failure)) => channel.close(&format!("the switch says: {failure}")),
        Some(_) => {}
        None => channel.close("its handshake is malformed"),
    }
    None
}
