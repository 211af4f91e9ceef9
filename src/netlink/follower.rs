//! Follows one table of the kernel on a thread of its own.
//!
//! Notices keep a [`Mirror`] up to date. The table is read again whenever some may have been lost,
//! and notices go on being passed on meanwhile.

use std::io;
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::task::Waker;
use std::time::{Duration, Instant};

use netlink_packet_core::{NLM_F_ACK, NLM_F_DUMP};
use netlink_packet_route::AddressFamily;
use netlink_packet_route::RouteNetlinkMessage::{GetLink, GetRoute, NewLink};
use netlink_packet_route::link::{LinkAttribute, LinkMessage};
use netlink_packet_route::route::{RouteAttribute, RouteMessage};
use rustix::io::Errno;

use super::mirror::{Change, Edit, Mirror, Notice, Rank, UNKNOWN};
use super::socket::{Socket, ignoring};
use crate::table::Family;
use crate::wire::netlink::{DELETE_ROUTE, Malformed, Message, NEW_ROUTE, Objects, Route};
use crate::worker::Threads;

/// The `RTNLGRP_` numbers of links, and of the addresses and routes of both families.
const GROUPS: [u32; 5] = [1, 5, 7, 9, 11];
/// That of next-hop objects, which Linux has from 5.3.
const OBJECT_GROUP: u32 = 32;
const GET_OBJECTS: u16 = 106;
/// The changes that the agent takes at a time, and the datagrams of notices that make one batch.
const BATCH: usize = 4096;
const QUEUED_BATCHES: usize = 16;
/// More than a socket holds.
const MOST_STALE_BATCHES: usize = 32;
/// A switch such as `ignore_routes_with_linkdown` changes routes with no notice.
const CHECK_INTERVAL: Duration = Duration::from_secs(300);
/// Notices of links and addresses come in bursts.
const SETTLING: Duration = Duration::from_millis(10);
const RETRY_AFTER_FAILURE: Duration = Duration::from_secs(1);
/// After this many readings the table counts as read, even if none was undisturbed.
const MOST_ATTEMPTS: u32 = 5;

pub enum News {
    /// In an order that is safe after every step.
    Routes(Vec<Change>),
    /// The changes so far amount to a whole reading of the table.
    Read,
    /// The table cannot be read at present. The next reading gives all its routes again.
    Failed(String),
}

pub struct Follower(Receiver<News>);

impl Follower {
    /// Follows the routes in `table` that are `wanted`.
    pub fn start(
        table: u32,
        wanted: impl Fn(&Route<'_>) -> bool + Send + 'static,
        threads: &Threads,
    ) -> Self {
        let (news, receiver) = sync_channel(QUEUED_BATCHES);
        threads.spawn("follows a kernel table", move |threads| {
            let is_wanted = |route: &Route<'_>| route.table == table && wanted(route);
            let mut thread = Thread {
                table,
                is_wanted: &is_wanted,
                mirror: Mirror::default(),
                read_at: Instant::now(),
                heard: None,
                is_behind: true,
                losses: 0,
                ipv6_deletions: 0,
                news: &news,
                waker: &threads.waker,
            };
            while let Err(error) = thread.run()
                && thread.send(News::Failed(error.to_string())).is_ok()
            {
                std::thread::sleep(RETRY_AFTER_FAILURE);
            }
        });
        Self(receiver)
    }

    pub fn next(&self) -> Option<News> {
        self.0.try_recv().ok()
    }
}

struct Thread<'a> {
    table: u32,
    is_wanted: &'a dyn Fn(&Route<'_>) -> bool,
    mirror: Mirror,
    read_at: Instant,
    /// The notices since the reading began, while one is under way.
    heard: Option<Vec<Notice>>,
    /// Whether the copy lacks notices. Later ones could then add a cover without the routes inside it.
    is_behind: bool,
    losses: u64,
    ipv6_deletions: u64,
    news: &'a SyncSender<News>,
    waker: &'a Waker,
}

impl Thread<'_> {
    /// Runs until it fails, or the agent has gone.
    fn run(&mut self) -> io::Result<()> {
        let (requests, notices) = (Socket::open(&[])?, Socket::open(&GROUPS)?);
        notices.join_if_known(OBJECT_GROUP);
        notices.widen();
        let mut attempts = 0;
        (self.mirror, self.read_at, self.is_behind) = (Mirror::default(), Instant::now(), true);
        loop {
            if Instant::now() >= self.read_at {
                attempts += 1;
                if self.read(&requests, &notices)? || attempts >= MOST_ATTEMPTS {
                    attempts = 0;
                    self.send(News::Read)?;
                }
            }
            notices.wait(self.read_at.saturating_duration_since(Instant::now()))?;
            self.listen(&notices)?;
        }
    }

    fn send(&self, news: News) -> io::Result<()> {
        self.news.send(news).map_err(|_| io::ErrorKind::BrokenPipe)?;
        self.waker.wake_by_ref();
        Ok(())
    }

    fn send_changes(&self, changes: Vec<Change>) -> io::Result<()> {
        let mut rest = changes.into_iter();
        while rest.len() > 0 {
            self.send(News::Routes(rest.by_ref().take(BATCH).collect()))?;
        }
        Ok(())
    }

    fn read_again(&mut self) {
        self.read_at = self.read_at.min(Instant::now() + SETTLING);
    }

    /// Passes on the notices that have come, or one batch of them. Returns whether none is left.
    fn listen(&mut self, notices: &Socket) -> io::Result<bool> {
        let mut is_drained = false;
        for _ in 0..BATCH {
            let datagram = match notices.try_receive() {
                Ok(Some(datagram)) => datagram,
                Ok(None) => {
                    is_drained = true;
                    break;
                }
                Err(error) => {
                    ignoring(Errno::NOBUFS, Err(error))?;
                    (self.is_behind, self.losses) = (true, self.losses + 1);
                    self.read_again();
                    continue;
                }
            };
            for message in Message::all(&datagram) {
                if !message.and_then(|message| self.hear(message)).unwrap_or(false) {
                    self.read_again();
                }
            }
        }
        if std::mem::take(&mut self.mirror.is_in_doubt) {
            self.read_again();
        }
        let changes = self.mirror.take_changes();
        self.send_changes(changes).map(|()| is_drained)
    }

    /// Returns whether the notice says all that has happened to the routes.
    fn hear(&mut self, message: Message<'_>) -> Result<bool, Malformed> {
        let notice = if let Some((id, object)) = message.object()? {
            Notice::Object(id, object)
        } else if let Some(route) = message.route()? {
            let edit = match message.kind() {
                DELETE_ROUTE => Edit::Delete,
                _ if message.is_replacement() => Edit::Replace,
                _ => Edit::Add,
            };
            let (prefix, rank, is_here) =
                (route.prefix, Rank::of(&route), route.table == self.table);
            self.ipv6_deletions +=
                u64::from(is_here && edit == Edit::Delete && prefix.family() == Family::V6);
            match edit {
                _ if (self.is_wanted)(&route) => Notice::Route(prefix, edit, rank, route.way()?),
                // It may have replaced a route that is wanted.
                Edit::Replace if is_here => Notice::Route(prefix, Edit::Delete, rank, UNKNOWN),
                _ => return Ok(true),
            }
        } else {
            return Ok(matches!(message.kind(), NEW_ROUTE | DELETE_ROUTE));
        };
        self.heard.iter_mut().for_each(|heard| heard.push(notice.clone()));
        if !self.is_behind {
            self.mirror.hear(notice);
        }
        Ok(true)
    }

    /// Returns whether the dump can have missed nothing.
    fn read(&mut self, requests: &Socket, notices: &Socket) -> io::Result<bool> {
        // Notices from before a loss must not be laid over what is read after it.
        self.heard = None;
        for _ in 0..MOST_STALE_BATCHES {
            if self.listen(notices)? {
                break;
            }
        }
        (self.read_at, self.heard) = (Instant::now() + CHECK_INTERVAL, Some(Vec::new()));
        let (losses, deletions) = (self.losses, self.ipv6_deletions);
        let mut fresh = Mirror::of(objects(requests)?);
        self.dump(AddressFamily::Inet6, &mut fresh, requests, notices)?;
        // A dump of IPv6 goes on by counting routes, so it passes some over if earlier ones have gone.
        let may_have_gaps = self.ipv6_deletions != deletions;
        self.dump(AddressFamily::Inet, &mut fresh, requests, notices)?;
        self.is_behind = self.losses != losses;
        let is_whole = !may_have_gaps && !self.is_behind;
        if !is_whole {
            fresh.doubt_absent(&self.mirror);
        }
        self.heard.take().into_iter().flatten().for_each(|notice| fresh.hear(notice));
        if std::mem::take(&mut fresh.is_in_doubt) || !is_whole {
            self.read_again();
        }
        let changes = fresh.changes_since(&self.mirror);
        self.mirror = fresh;
        self.send_changes(changes).map(|()| is_whole)
    }

    fn dump(
        &mut self,
        family: AddressFamily,
        into: &mut Mirror,
        requests: &Socket,
        notices: &Socket,
    ) -> io::Result<()> {
        let mut count = 0;
        read_routes(requests, (self.table, family), |route| {
            if let Some(route) = route.filter(self.is_wanted) {
                into.listed(route.prefix, Rank::of(&route), route.way().map_err(io::Error::other)?);
            }
            count += 1;
            if count % BATCH == 0 { self.listen(notices).map(drop) } else { Ok(()) }
        })?;
        self.listen(notices).map(drop)
    }
}

/// Hands `each` every message of the dump, with its route if it has one. An old kernel sends all tables.
pub(super) fn read_routes(
    requests: &Socket,
    (table, family): (u32, AddressFamily),
    mut each: impl FnMut(Option<Route<'_>>) -> io::Result<()>,
) -> io::Result<()> {
    let mut request = RouteMessage::default();
    request.header.address_family = family;
    request.attributes.push(RouteAttribute::Table(table));
    requests.send(GetRoute(request), NLM_F_DUMP)?;
    let outcome = requests.answers(|message| each(message.route().map_err(io::Error::other)?));
    // A table does not exist until it has had a route.
    ignoring(Errno::NOENT, outcome)
}

/// Reads the next-hop objects and the names of the links.
pub(super) fn objects(requests: &Socket) -> io::Result<Objects> {
    // The kernel tells of a link that has gone down before it has removed the link's routes. A dump
    // does not wait for that, but a question about one link does.
    let (mut objects, mut loopback) = (Objects::default(), LinkMessage::default());
    loopback.header.index = 1;
    requests.request(GetLink(loopback), NLM_F_ACK, drop)?;
    requests.request(GetLink(LinkMessage::default()), NLM_F_DUMP, |part| {
        let NewLink(link) = part else { return };
        for attribute in link.attributes {
            if let LinkAttribute::IfName(name) = attribute {
                objects.interface_names.insert(link.header.index, name.into());
            }
        }
    })?;
    requests.send_raw(GET_OBJECTS, NLM_F_DUMP, &[0; 8])?;
    let outcome = requests.answers(|message| {
        let object = message.object().map_err(io::Error::other)?;
        object.into_iter().for_each(|(id, object)| _ = objects.set(id, object));
        Ok(())
    });
    ignoring(Errno::OPNOTSUPP, outcome).map(|()| objects)
}
