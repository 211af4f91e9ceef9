//! What the columns of traffic can mean, and the names that tools give them.
//!
//! Names are in lower case and without punctuation. Of those of one role, the earliest is taken.

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Role {
    Destination,
    /// Where a tool gives IPv6 a column of its own.
    Destination6,
    Source,
    Source6,
    Start,
    /// The day, where the start has only hours.
    Date,
    Duration,
    End,
    Packets,
    Bytes,
    /// The length of each packet.
    Size,
    ReversePackets,
    ReverseBytes,
    Rate,
    Verdict,
    Direction,
    Input,
    Exporter,
}

/// Each role in the order of the enum, what messages call it, and its names.
#[rustfmt::skip]
pub const ROLES: [(Role, &str, &[&str]); 18] = [
    (Role::Destination, "destination", &[
        "dst", "da", "dstip", "ipdst", "dstaddr", "dst4addr", "dstaddress", "dstipaddr",
        "dstipaddrport", "dstipaddress", "daddr", "dip", "destip", "destaddr", "dsthost",
        "destinationip", "destinationaddress", "destinationipaddress", "destinationipv4address",
        "ipv4dstaddr", "ipv4destinationaddress", "idresph", "wscoldestination", "wscoldefdst",
        "destination", "dest",
    ]),
    (Role::Destination6, "IPv6 destination", &[
        "ipv6dst", "dst6addr", "dstip6", "destinationipv6address", "ipv6dstaddr", "ipv6destinationaddress",
    ]),
    (Role::Source, "source", &[
        "src", "sa", "srcip", "ipsrc", "srcaddr", "src4addr", "srcaddress", "srcipaddr",
        "srcipaddrport", "saddr", "sip", "srchost", "sourceip", "sourceaddress",
        "sourceipv4address", "ipv4srcaddr", "idorigh", "wscolsource", "source",
    ]),
    (Role::Source6, "IPv6 source", &["ipv6src", "src6addr", "srcip6", "sourceipv6address", "ipv6srcaddr"]),
    (Role::Start, "time", &[
        "timeflowstart", "flowstart", "timestampstart", "timestampmin", "start", "starttime",
        "stime", "first", "tfirst", "firstseen", "datefirstseen", "dateflowstart", "frametimeepoch",
        "time", "timestamp", "ts", "epoch", "datetime", "frametimerelative", "frametime",
        "wscoltime", "unixsecondsutc", "timestamparrival", "timereceived", "stampinserted",
        "seconds", "date",
    ]),
    (Role::Date, "day", &["date"]),
    (Role::Duration, "duration", &["duration", "td", "dur", "flowduration"]),
    (Role::End, "end", &[
        "timeflowend", "flowend", "timestampend", "timestampmax", "end", "endtime", "etime", "ltime",
        "lasttime", "last", "tlast", "lastseen", "datelastseen", "dateflowend", "te", "stampupdated",
    ]),
    (Role::Packets, "packets", &[
        "inpackets", "inpkts", "inpkt", "ipkt", "srcpkts", "origpkts", "packetdeltacount", "packets",
        "pkts", "pkt", "dpkts", "totpkts", "npackets", "numpackets", "packetcount", "frames", "count",
    ]),
    (Role::Bytes, "bytes", &[
        "inbytes", "inbyte", "ibyt", "srcbytes", "origipbytes", "octetdeltacount", "bytes", "byt",
        "octets", "doctets", "totbytes", "bytecount",
    ]),
    (Role::Size, "length", &["framelen", "sampledpacketsize", "packetsize", "wscollength", "length", "len", "size", "iplen"]),
    (Role::ReversePackets, "packets back", &[
        "outpackets", "outpkts", "outpkt", "opkt", "dstpkts", "resppkts", "reversepacketdeltacount",
    ]),
    (Role::ReverseBytes, "bytes back", &["outbytes", "outbyte", "obyt", "dstbytes", "respipbytes", "reverseoctetdeltacount"]),
    (Role::Rate, "sampling rate", &[
        "samplingrate", "samplerate", "meanskipcount", "samplinginterval", "samplerrandominterval", "sampling",
    ]),
    (Role::Verdict, "discards", &["forwardingstatus", "fwdstatus", "fwd", "action", "fwevent", "event"]),
    (Role::Direction, "direction", &["flowdirection", "direction", "dir", "samplingdirection"]),
    (Role::Input, "input", &["ingressinterface", "inputsnmp", "inif", "iniface", "ifacein", "input", "in"]),
    (Role::Exporter, "exporter", &["sampleraddress", "peeripsrc", "peersrcip", "routerip", "ip4router", "ra"]),
];

/// The destination's names where no other column holds addresses.
pub const ADDRESS: &[&str] = &["address", "ipaddress", "addr", "ip", "ipv4", "ipv6"];
pub const ROUTE_COLUMNS: &[&str] =
    &["netmask", "genmask", "mask", "prefixlength", "prefixlen", "nexthop", "gateway"];

/// A name with one of the first words and none of the second would change the result.
#[rustfmt::skip]
const TELLING: [(Role, &[&str]); 2] = [
    (Role::Packets, &["packet", "pkt", "count", "hits", "weight"]),
    (Role::Rate, &["sampl", "skip", "onein"]),
];
#[rustfmt::skip]
const HARMLESS: &[&str] = &[
    "country", "account", "size", "len", "byte", "octet", "addr", "id", "time", "type", "number", "seq",
    "per", "sampled", "algorithm", "mode", "pool", "hop",
];

impl Role {
    pub fn names(self) -> &'static [&'static str] {
        ROLES[self as usize].2
    }

    pub fn is_time(self) -> bool {
        matches!(self, Self::Start | Self::Duration | Self::End)
    }

    /// The role that a column with an unknown `name` seems to have.
    pub fn suggested_by(name: &str) -> Option<Self> {
        let has = |words: &[&str]| words.iter().any(|word| name.contains(word));
        let telling = TELLING.iter().rfind(|it| has(it.1) && !has(HARMLESS)).map(|it| it.0);
        telling.or((name == "rate").then_some(Self::Rate))
    }
}

pub fn is_name(name: &str) -> bool {
    ADDRESS.contains(&name) || ROLES.iter().any(|role| role.2.contains(&name))
}

/// Whether a column of an unknown `name` may tell when a flow was seen.
pub fn is_time_name(name: &str) -> bool {
    let has = |words: &[&str]| words.iter().any(|word| name.contains(word));
    let is_time = has(&[
        "time", "date", "stamp", "start", "first", "seen", "when", "epoch", "unix", "utc", "clock",
        "received", "created",
    ]);
    (is_time || name == "t" || name.starts_with("ts"))
        && !has(&["init", "boot", "uptime", "timeout"])
}
