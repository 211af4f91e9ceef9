//! Keeps the entries in a routing table of the Linux kernel.

use std::io;

use super::shared::Shared;
use crate::agent::config::Kernel;

pub async fn start(_: Shared, _: Kernel) -> io::Result<()> {
    Ok(())
}
