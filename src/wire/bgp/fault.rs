//! What can be wrong with a message, in the three grades of RFC 7606.

/// A fault that the session survives.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{reason}")]
pub struct Fault {
    /// What the decoder did about it.
    pub handling: Handling,
    pub reason: &'static str,
}

/// How a [`Fault`] is contained, mildest first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Handling {
    /// The attribute is ignored and the routes stand.
    AttributeDiscard,
    /// The routes that the message announces are withdrawn instead.
    TreatAsWithdraw,
}

/// A fault that leaves the routes of a message unknown, so that a session has to end with a
/// NOTIFICATION of this code and subcode.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{reason}")]
pub struct Reset {
    pub code: u8,
    pub subcode: u8,
    pub reason: &'static str,
}

impl Reset {
    pub(super) const MARKER: Self = Self::new(1, 1, "the BGP marker is missing");
    pub(super) const LENGTH: Self = Self::new(1, 2, "the BGP message has an impossible length");
    pub(super) const TYPE: Self = Self::new(1, 3, "the BGP message has an unknown type");
    pub(super) const SECTIONS: Self = Self::new(3, 1, "the UPDATE is shorter than its parts");
    pub(super) const REPEATED: Self =
        Self::new(3, 1, "MP_REACH_NLRI or MP_UNREACH_NLRI appears twice");
    pub(super) const WELL_KNOWN: Self =
        Self::new(3, 2, "an unknown attribute is marked well-known");
    pub(super) const MULTIPROTOCOL: Self =
        Self::new(3, 9, "MP_REACH_NLRI or MP_UNREACH_NLRI is malformed");
    pub(super) const NETWORK: Self = Self::new(3, 10, "a prefix in the UPDATE is malformed");

    pub(super) const fn new(code: u8, subcode: u8, reason: &'static str) -> Self {
        Self { code, subcode, reason }
    }
}
