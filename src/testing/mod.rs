//! What the unit tests share.

mod scenario;

pub use scenario::*;
