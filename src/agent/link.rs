//! What the daemon's protocols and its sockets know of each other.

/// Stands for one TCP connection. Never reused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct LinkId(pub u64);

/// What a socket is to do once it has sent the bytes that it was given.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Link {
    KeepOpen,
    Close,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Protocol {
    OpenFlow,
    Bgp,
}
