//! What the unit tests share.

mod scenario;
#[path = "../../tests/support/shared.rs"]
mod shared;

pub use scenario::*;
pub use shared::shared;
