//! The shell game of "Online hierarchical cooperative caching", section 3.
//!
//! Its thresholds could not be read from a damaged copy of the paper, so this assumes: a binary tree;
//! a set S_i for each depth i, as large as a child at that depth holds, and for a leaf as large as itself;
//! that a node is deactivated when shallower sets fill less than half of it; that ADV goes down to the
//! child that holds most of those; and that the game ends when a leaf lacks nothing. OFF keeps each S_i
//! in the child that is off ADV's path, and moves the sets below the point where that path turns.

use super::*;

const SLOTS: usize = 6;
/// ON has so many times OFF's slots, at every depth.
const BLOWUP: usize = 2;
const REQUESTS: usize = 1500;

/// ON's cost over OFF's.
fn ratio(depth: usize) -> f64 {
    let sizes: Vec<_> = (0..=depth).map(|i| SLOTS << (depth - i).saturating_sub(1)).collect();
    let set = |i: usize| (sizes[..i].iter().sum::<usize>()..).take(sizes[i]).map(|it| it as u8);
    let mut rig = Rig::new(Placement::Hlru, &hierarchy(depth), BLOWUP * SLOTS, 1);
    let placed = |rig: &Rig, leaf: usize, i: usize, number| {
        rig.pager.copies.holders(file(number)).any(|it| it >> (depth - i) == leaf >> (depth - i))
    };
    let load =
        |rig: &Rig, leaf, i| (0..i).flat_map(set).filter(|&it| placed(rig, leaf, i, it)).count();
    // π is the node of depth i above the leaf.
    let (mut leaf, mut i, mut off) = (0, 0, MISS * sizes.iter().sum::<usize>() as u64);
    for _ in 0..REQUESTS {
        while i > 0 && 2 * load(&rig, leaf, i) < SLOTS << (depth - i) {
            i -= 1;
        }
        let missing = |leaf, i| set(i).find(|&it| !placed(&rig, leaf, i, it));
        while i < depth && missing(leaf, i).is_none() {
            i += 1;
            let sibling = leaf ^ 1 << (depth - i);
            if load(&rig, sibling, i) > load(&rig, leaf, i) {
                leaf = sibling;
                off += 2 * MISS * sizes[i - 1..].iter().sum::<usize>() as u64;
            }
        }
        let Some(number) = missing(leaf, i) else { break };
        rig.request((leaf, number));
        off += if i == depth { 0 } else { MISS >> (i + 1) };
    }
    rig.cost(1) as f64 / off as f64
}

#[test]
fn the_adversary_hurts_hlru_more_as_the_tree_deepens() {
    let ratios = [1, 2, 3, 4, 5].map(ratio);
    assert!(1.0 < ratios[0] && ratios.is_sorted_by(|a, b| a < b), "{ratios:?}");
}
