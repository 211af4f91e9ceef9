//! Remembers the answers of a longest-prefix match, since packets come in flows.
//!
//! The address space is dealt into areas, each with a version that a change of any prefix that
//! touches it raises. An answer holds while its area's version is the one it was given under.

use std::net::IpAddr;

use super::Prefix;

const AREAS: usize = 1 << 12;
/// The leading bits of an address of which the last 12 name its area.
const V4_AREA_BITS: u8 = 16;
const V6_AREA_BITS: u8 = 32;
const V4_ANSWER_BITS: u32 = 14;
const V6_ANSWER_BITS: u32 = 12;
const MIXER: u64 = 0x9e37_79b9_7f4a_7c15;

#[derive(Clone, Copy, Default)]
struct Answer<A, T> {
    address: A,
    value: T,
    /// Zero in one that was never given.
    version: u64,
}

/// It takes no memory until it is first asked.
#[derive(Default)]
pub struct Memo<T> {
    versions: Vec<u64>,
    v4: Vec<Answer<u32, T>>,
    v6: Vec<Answer<[u64; 2], T>>,
}

fn area_number(address: IpAddr) -> usize {
    match address {
        IpAddr::V4(address) => (address.to_bits() >> (32 - V4_AREA_BITS)) as usize,
        IpAddr::V6(address) => (address.to_bits() >> (128 - V6_AREA_BITS)) as usize,
    }
}

impl<T: Copy + Default> Memo<T> {
    /// The answer for `address`, from `find` unless it is remembered.
    #[inline(always)]
    pub fn get(&mut self, address: IpAddr, find: impl FnOnce() -> T) -> T {
        let Some(&version) = self.versions.get(area_number(address) % AREAS) else {
            self.allocate();
            return out_of_line(find);
        };
        match address {
            IpAddr::V4(address) => {
                let index =
                    u64::from(address.to_bits()).wrapping_mul(MIXER) >> (64 - V4_ANSWER_BITS);
                self.v4[index as usize].refresh(address.to_bits(), version, find)
            }
            IpAddr::V6(address) => {
                let halves = [(address.to_bits() >> 64) as u64, address.to_bits() as u64];
                let mixed = (halves[0].wrapping_mul(MIXER) ^ halves[1]).wrapping_mul(MIXER);
                self.v6[(mixed >> (64 - V6_ANSWER_BITS)) as usize].refresh(halves, version, find)
            }
        }
    }

    #[cold]
    fn allocate(&mut self) {
        self.versions = vec![1; AREAS];
        self.v4 = vec![Answer::default(); 1 << V4_ANSWER_BITS];
        self.v6 = vec![Answer::default(); 1 << V6_ANSWER_BITS];
    }

    /// The answers inside `prefix` may have changed.
    #[inline]
    pub fn forget(&mut self, prefix: Prefix) {
        if !self.versions.is_empty() {
            let areas = area_number(prefix.first())..=area_number(prefix.last());
            areas.take(AREAS).for_each(|area| self.versions[area % AREAS] += 1);
        }
    }
}

#[inline(never)]
fn out_of_line<T>(find: impl FnOnce() -> T) -> T {
    find()
}

impl<A: PartialEq, T: Copy> Answer<A, T> {
    #[inline]
    fn refresh(&mut self, address: A, version: u64, find: impl FnOnce() -> T) -> T {
        if self.address != address || self.version != version {
            *self = Self { address, value: out_of_line(find), version };
        }
        self.value
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::table::PrefixMap;
    use crate::testing::{Step, property, scenario};

    proptest! {
        #![proptest_config(property(200))]

        #[test]
        fn it_answers_as_the_map_behind_it_does(steps in scenario(100)) {
            let (mut map, mut memo) = (PrefixMap::default(), Memo::default());
            for (index, step) in steps.into_iter().enumerate() {
                match step {
                    Step::Packets(to, _) => prop_assert_eq!(memo.get(to, || map.lookup(to)), map.lookup(to)),
                    Step::Announce(prefix, _) => {
                        map.insert(prefix, index);
                        memo.forget(prefix);
                    }
                    Step::Withdraw(prefix) => {
                        map.remove(prefix);
                        memo.forget(prefix);
                    }
                }
            }
        }
    }
}
