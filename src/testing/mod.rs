//! What the unit tests share.

mod checked;
mod scenario;
#[path = "../../tests/support/shared.rs"]
mod shared;

pub use checked::*;
pub use scenario::*;
pub use shared::shared;
