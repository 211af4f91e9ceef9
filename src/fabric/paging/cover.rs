//! Sparse covers, after Awerbuch and Peleg, "Sparse partitions" (FOCS 1990).

use std::collections::BTreeSet;

pub type Cluster = BTreeSet<usize>;

/// For each of the members' `neighbourhoods`, a cluster that contains it. With k = log₂ n, a cluster
/// grows by whole neighbourhoods for as long as that doubles their number.
pub fn sparse_cover(neighbourhoods: &[Cluster]) -> Vec<Cluster> {
    let mut covers = vec![Cluster::new(); neighbourhoods.len()];
    let mut uncovered: BTreeSet<_> = (0..neighbourhoods.len()).collect();
    // The clusters of one phase are disjoint, and take in at least half of what is left.
    while !uncovered.is_empty() {
        let mut open = uncovered.clone();
        while let Some(&first) = open.first() {
            let mut kernel = vec![first];
            let (cluster, touching) = loop {
                let cluster: Cluster =
                    kernel.iter().flat_map(|&it| &neighbourhoods[it]).copied().collect();
                let touches = |&it: &usize| !neighbourhoods[it].is_disjoint(&cluster);
                let touching: Vec<_> = open.iter().copied().filter(touches).collect();
                if touching.len() <= 2 * kernel.len() {
                    break (cluster, touching);
                }
                kernel = touching;
            };
            for member in touching {
                open.remove(&member);
                if neighbourhoods[member].is_subset(&cluster) {
                    uncovered.remove(&member);
                    covers[member] = cluster.clone();
                }
            }
        }
    }
    covers
}
