//! What the unit tests share.

mod checked;
mod examples;
mod scenario;
#[path = "../../tests/support/shared.rs"]
mod shared;

pub use checked::*;
pub use examples::*;
pub use scenario::*;
pub use shared::shared;
