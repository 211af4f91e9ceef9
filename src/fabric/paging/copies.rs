//! Which members hold each file.

use rustc_hash::FxHashMap;

use super::File;

/// Several parts of an algorithm may claim the same copy, which stays until none does.
#[derive(Default)]
pub struct Copies {
    /// A member is listed once for each claim.
    claims: FxHashMap<File, Vec<usize>>,
    touched: Vec<(usize, File)>,
}

impl Copies {
    pub fn holders(&self, file: File) -> impl Iterator<Item = usize> {
        self.claims.get(&file).into_iter().flatten().copied()
    }

    pub fn holds(&self, member: usize, file: File) -> bool {
        self.holders(file).any(|holder| holder == member)
    }

    pub fn claim(&mut self, member: usize, file: File) {
        self.claims.entry(file).or_default().push(member);
        self.touched.push((member, file));
    }

    pub fn release(&mut self, member: usize, file: File) {
        let Some(claims) = self.claims.get_mut(&file) else { return };
        claims.iter().position(|&it| it == member).map(|index| claims.swap_remove(index));
        if claims.is_empty() {
            self.claims.remove(&file);
        }
        self.touched.push((member, file));
    }

    pub fn touch(&mut self, file: File) {
        self.touched.extend(self.claims.get(&file).into_iter().flatten().map(|&it| (it, file)));
    }

    pub fn remove_all(&mut self, file: File) {
        self.touch(file);
        self.claims.remove(&file);
    }

    /// The copies that may have come, gone or changed since the last call.
    pub fn take_touched(&mut self) -> Vec<(usize, File)> {
        std::mem::take(&mut self.touched)
    }
}
