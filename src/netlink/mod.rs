//! Reads and follows the routing tables of the Linux kernel.

mod census;
mod follower;
mod mirror;
mod socket;

pub use census::Census;
pub use follower::{Follower, News};
pub use socket::{Socket, decode, ignoring};
