//! Chooses which routes of a full routing table a small switch holds.

pub mod table;
