//! BGP communities, and what they say about a path.

use std::str::FromStr;

/// RFC 7999.
pub const BLACKHOLE: u32 = 0xffff_029a;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Community {
    /// RFC 1997.
    Standard(u32),
    /// RFC 8092.
    Large([u32; 3]),
}

impl Community {
    pub const BLACKHOLE: Self = Self::Standard(BLACKHOLE);
}

impl FromStr for Community {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let numbers: Option<Vec<u32>> = text.split(':').map(|it| it.trim().parse().ok()).collect();
        match numbers.as_deref() {
            _ if text.eq_ignore_ascii_case("blackhole") => Ok(Self::BLACKHOLE),
            Some(&[high @ ..=0xffff, low @ ..=0xffff]) => Ok(Self::Standard(high << 16 | low)),
            Some(&[asn, first, second]) => Ok(Self::Large([asn, first, second])),
            _ => Err("expected two numbers up to 65535 such as \"64500:7\", a large community \
                      such as \"64500:1:7\", or \"blackhole\""),
        }
    }
}

/// All that is kept of a path's communities.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Tags {
    pub is_blackhole: bool,
    pub is_pinned: bool,
}

impl Tags {
    pub const NONE: Self = Self { is_blackhole: false, is_pinned: false };

    #[inline]
    pub fn of(communities: impl Iterator<Item = Community>, pinned: &[Community]) -> Self {
        communities.fold(Self::NONE, |tags, community| Self {
            is_blackhole: tags.is_blackhole || community == Community::BLACKHOLE,
            is_pinned: tags.is_pinned || pinned.contains(&community),
        })
    }
}
