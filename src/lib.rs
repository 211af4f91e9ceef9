//! Chooses which routes of a full routing table a small switch holds.

pub mod policy;
pub mod switch;
pub mod table;
#[cfg(test)]
mod testing;
