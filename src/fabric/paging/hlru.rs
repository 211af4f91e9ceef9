//! Hierarchical LRU, from Li, Plaxton, Tiwari and Venkataramani, "Online hierarchical cooperative
//! caching". `docs/fabric.md` says where this is a reading.
//!
//! The members are the leaves of a tree of depth d. Each member's slots are cut into d + 1
//! segments, and a node of the tree owns the segments of its depth in all members below it.

use super::shelf::Shelf;
use super::{Copies, File, Paged, Paging, Request};

struct Node {
    parent: Option<usize>,
    /// In order.
    members: Vec<usize>,
    segments: Shelf,
}

pub struct Hlru {
    /// The leaves come first, each at the index of its member.
    nodes: Vec<Node>,
    now: u64,
}

impl Hlru {
    pub fn new(&Paged { topology, slots, .. }: &Paged<'_>) -> Self {
        let all: Vec<_> = (0..topology.len()).collect();
        let mut layers = vec![topology.groups(&all, |_| false)];
        layers.extend(
            topology
                .levels()
                .into_iter()
                .map(|level| topology.groups(&all, |link| topology.link(link).cost <= level)),
        );
        layers.dedup_by_key(|groups| groups.len());

        let segments = layers.len();
        let (mut nodes, mut highest) = (Vec::<Node>::new(), all);
        for (height, groups) in layers.into_iter().enumerate() {
            for mut members in groups {
                members.sort_unstable();
                let index = nodes.len();
                for &member in members.iter().filter(|_| height > 0) {
                    nodes[std::mem::replace(&mut highest[member], index)].parent = Some(index);
                }
                // The leaf gets what does not divide.
                let segment = |it: usize| {
                    slots[it] / segments + if height == 0 { slots[it] % segments } else { 0 }
                };
                let segments = Shelf::new(members.iter().map(|&it| (it, segment(it))).collect());
                nodes.push(Node { parent: None, members, segments });
            }
        }
        Self { nodes, now: 0 }
    }
}

impl Paging for Hlru {
    fn request(&mut self, &Request { file, member, .. }: &Request, copies: &mut Copies) {
        self.now += 1;
        let mut node = &mut self.nodes[member];
        if node.segments.refresh(file, self.now) {
            return;
        }
        // A node that overflows drops its oldest file, and passes it up unless a copy remains below.
        let mut passed = (file, self.now, member);
        while let Some((file, time, from)) =
            node.segments.put((passed.0, passed.1), passed.2, copies)
            && let Some(parent) = node.parent
        {
            node = &mut self.nodes[parent];
            if node.segments.refresh(file, time)
                || copies.holders(file).any(|it| node.members.binary_search(&it).is_ok())
            {
                return;
            }
            passed = (file, time, from);
        }
    }

    fn forget(&mut self, file: File) {
        self.nodes.iter_mut().for_each(|node| node.segments.remove(file));
    }
}
