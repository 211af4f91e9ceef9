//! What takes a policy's place while a cache is drained: it wants no entry.

use super::{Context, Miss, Policy};
use crate::table::{RouteChange, Table};

pub struct Drained;

impl Policy for Drained {
    fn miss(&mut self, _: &Miss, _: &mut Context<'_>) {}

    fn route_changed(&mut self, _: &RouteChange, _: &mut Context<'_>) {}

    fn resize(&mut self, _: &mut Context<'_>) -> bool {
        true
    }

    fn explain(&self, _: &Miss, _: &Table) -> Option<String> {
        Some("the cache is drained, and holds only its pins".into())
    }
}
