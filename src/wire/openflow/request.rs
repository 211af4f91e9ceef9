//! What a controller sends.

use bytes::BufMut;

use super::flow::{WHOLE_FRAME, put_group, put_output};
use super::{CONTROLLER_PORT, Egress, Match, NONE, Treatment, VERSION, kind, measured, multipart};

/// The longest frame that fits a packet-out beside its actions.
pub const MAX_FRAME: usize = 65_535 - 80;

const SELECT_GROUP: u8 = 1;
const INDIRECT_GROUP: u8 = 2;
const PACKETS_PER_SECOND: u16 = 2;

/// The table and the cookie of a controller's entries.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Owner {
    pub table: u8,
    pub cookie: u64,
}

/// On entries, `Modify` and `Delete` are strict and touch only the owner's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Command {
    Add,
    Modify,
    Delete,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Query {
    Ports,
    Tables,
    Groups,
    /// Everyone's entries in a table.
    AllFlows(u8),
    OwnFlows(Owner),
    /// Those of any controller in a table.
    Leases(u8),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Unchanged,
    Equal,
    /// Makes the last master a slave.
    Master,
    /// May read, but not write.
    Slave,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Request<'a> {
    Hello,
    /// Answers a hello with no version in common.
    Incompatible,
    Echo,
    EchoReply(&'a [u8]),
    Features,
    /// Asks for whole frames in packet-ins.
    SetConfig,
    /// Asks for the packets whose TTL runs out too.
    SetAsync,
    /// A `generation` below that of the latest master is refused.
    Role {
        role: Role,
        generation: u64,
    },
    Query(Query),
    Barrier,
    Flow {
        command: Command,
        owner: Owner,
        priority: u16,
        matches: Match,
        treatment: Treatment,
        /// The seconds after which the switch removes it, or zero.
        hard_timeout: u16,
    },
    /// An indirect group, or with several egresses a select group. With none it outputs to the controller.
    Group {
        command: Command,
        id: u32,
        egresses: Vec<Egress>,
        hairpin: bool,
    },
    Meter {
        command: Command,
        id: u32,
        packets_per_second: u32,
    },
    /// Routes a frame.
    Forward {
        frame: &'a [u8],
        egress: Egress,
    },
    /// Routes a frame as the entries of a group do.
    ToGroup {
        frame: &'a [u8],
        group: u32,
    },
    /// Sends a frame as it is.
    Emit {
        frame: &'a [u8],
        port: u32,
    },
}

impl Request<'_> {
    #[inline]
    pub fn encode(&self, xid: u32, out: &mut Vec<u8>) {
        measured(out, 2, |out| {
            out.put_slice(&[VERSION, self.kind(), 0, 0]);
            out.put_u32(xid);
            self.encode_body(out);
        });
    }

    fn kind(&self) -> u8 {
        match self {
            Self::Hello => kind::HELLO,
            Self::Incompatible => kind::ERROR,
            Self::Echo => kind::ECHO_REQUEST,
            Self::EchoReply(_) => kind::ECHO_REPLY,
            Self::Features => kind::FEATURES_REQUEST,
            Self::SetConfig => kind::SET_CONFIG,
            Self::SetAsync => kind::SET_ASYNC,
            Self::Role { .. } => kind::ROLE_REQUEST,
            Self::Query(_) => kind::MULTIPART_REQUEST,
            Self::Barrier => kind::BARRIER_REQUEST,
            Self::Flow { .. } => kind::FLOW_MOD,
            Self::Group { .. } => kind::GROUP_MOD,
            Self::Meter { .. } => kind::METER_MOD,
            Self::Forward { .. } | Self::ToGroup { .. } | Self::Emit { .. } => kind::PACKET_OUT,
        }
    }

    #[inline]
    fn encode_body(&self, out: &mut Vec<u8>) {
        match *self {
            // One element: the bitmap of versions.
            Self::Hello => out.put_slice(&[0, 1, 0, 8, 0, 0, 0, 1 << VERSION]),
            Self::Incompatible => out.put_slice(b"\0\0\0\0only OpenFlow 1.3 is spoken"),
            Self::Echo | Self::Features | Self::Barrier => {}
            Self::EchoReply(data) => out.put_slice(data),
            Self::SetConfig => out.put_u32(WHOLE_FRAME.into()),
            // For a master and for a slave: the reasons for packet-ins, for news of ports, and for
            // news of entries that have gone.
            Self::SetAsync => put_words(out, &[0b111, 0, 0b111, 0b111, 0, 0]),
            Self::Role { role, generation } => {
                put_words(out, &[role as u32, 0]);
                out.put_u64(generation);
            }
            Self::Query(query) => put_query(out, query),
            Self::Flow { command, owner, priority, ref matches, treatment, hard_timeout } => {
                out.put_u64(owner.cookie);
                out.put_u64(if command == Command::Add { 0 } else { u64::MAX });
                // The strict commands are 2 and 4. The idle timeout follows.
                out.put_slice(&[owner.table, 2 * command as u8, 0, 0]);
                out.put_u16(hard_timeout);
                out.put_u16(priority);
                put_words(out, &[NONE, NONE, NONE, 0]);
                matches.encode(out);
                treatment.encode(out);
            }
            Self::Group { command, id, ref egresses, hairpin } => {
                let is_select = egresses.len() > 1;
                out.put_slice(&[
                    0,
                    command as u8,
                    if is_select { SELECT_GROUP } else { INDIRECT_GROUP },
                    0,
                ]);
                out.put_u32(id);
                let mut bucket = |egress: Option<&Egress>| {
                    measured(out, 0, |out| {
                        // The first word ends with the weight.
                        put_words(out, &[is_select.into(), NONE, NONE, 0]);
                        match egress {
                            Some(egress) => egress.encode(hairpin, out),
                            None => put_output(out, CONTROLLER_PORT),
                        }
                    })
                };
                egresses.iter().for_each(|egress| bucket(Some(egress)));
                if egresses.is_empty() && command != Command::Delete {
                    bucket(None);
                }
            }
            Self::Meter { command, id, packets_per_second } => {
                out.put_u16(command as u16);
                out.put_u16(PACKETS_PER_SECOND);
                // One band of 16 bytes, which drops.
                put_words(out, &[id, 0x0001_0010, packets_per_second, 0, 0]);
            }
            Self::Forward { frame, egress } => {
                put_packet(out, frame, |out| egress.encode(false, out));
            }
            Self::ToGroup { frame, group } => put_packet(out, frame, |out| put_group(out, group)),
            Self::Emit { frame, port } => put_packet(out, frame, |out| put_output(out, port)),
        }
    }
}

fn put_words(out: &mut Vec<u8>, words: &[u32]) {
    words.iter().for_each(|&word| out.put_u32(word));
}

fn put_query(out: &mut Vec<u8>, query: Query) {
    let (kind, filter) = match query {
        Query::Ports => (multipart::PORTS, None),
        Query::Tables => (multipart::TABLES, None),
        Query::Groups => (multipart::GROUPS, None),
        Query::AllFlows(table) | Query::Leases(table) => (multipart::FLOWS, Some((table, 0, 0))),
        Query::OwnFlows(owner) => (multipart::FLOWS, Some((owner.table, owner.cookie, u64::MAX))),
    };
    out.put_u64(u64::from(kind) << 48);
    if let Some((table, cookie, cookie_mask)) = filter {
        put_words(out, &[u32::from(table) << 24, NONE, NONE, 0]);
        out.put_u64(cookie);
        out.put_u64(cookie_mask);
        if matches!(query, Query::Leases(_)) { Match::Lease(None) } else { Match::All }.encode(out);
    }
}

/// Coming from the controller's port, a frame may leave by any other.
#[inline]
fn put_packet(out: &mut Vec<u8>, frame: &[u8], put_actions: impl FnOnce(&mut Vec<u8>)) {
    out.put_u32(NONE);
    out.put_u32(CONTROLLER_PORT);
    out.put_u64(0);
    let actions = out.len();
    put_actions(out);
    let length = (out.len() - actions) as u16;
    out[actions - 8..][..2].copy_from_slice(&length.to_be_bytes());
    out.put_slice(frame);
}
