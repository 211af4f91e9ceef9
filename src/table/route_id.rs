//! The dense ids by which caches keep their state outside the table.

use std::num::NonZeroU32;

use super::memo::Small;

/// Stands for a route while it is in the table.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct RouteId(NonZeroU32);

impl RouteId {
    /// A small number for indexing per-route state: ids are dense, and reused after withdrawal.
    #[inline]
    pub fn index(self) -> usize {
        self.0.get() as usize - 1
    }

    pub(crate) fn from_index(index: usize) -> Self {
        Self(NonZeroU32::MIN.saturating_add(index as u32))
    }
}

impl Small for RouteId {
    #[inline]
    fn to_bits(route: Option<Self>) -> u32 {
        route.map_or(0, |route| route.0.get())
    }

    #[inline]
    fn from_bits(bits: u32) -> Option<Self> {
        NonZeroU32::new(bits).map(Self)
    }
}
