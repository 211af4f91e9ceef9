//! The sockets for flow samples.

use super::ServeError;
use super::shared::Shared;
use crate::agent::config::Config;

pub fn start(_: &Shared, _: &Config) -> Result<(), ServeError> {
    Ok(())
}
