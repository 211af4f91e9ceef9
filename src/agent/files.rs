//! Reads the files of `[routes]`. Any damage is an error, since a partial table misroutes.

use tracing::warn;

use super::config::Routes;
use crate::input::{InputError, MergedUpdates, ReadOptions, Source, load_routes};
use crate::table::{Rib, RibOptions};

#[derive(Debug, thiserror::Error)]
pub enum FilesError {
    #[error(transparent)]
    Input(#[from] InputError),
    #[error("[routes] peer = {0} matches no peer in the files; correct or remove it")]
    NoPeer(String),
}

fn strict() -> ReadOptions {
    ReadOptions { strict: true, ..ReadOptions::default() }
}

pub fn load_table(config: &Routes) -> Result<Rib, FilesError> {
    let mut rib = Rib::new(RibOptions { peer: config.peer, next_hop: config.next_hop });
    for path in &config.files {
        for warning in load_routes(&mut rib, &Source::File(path.clone()), &strict())? {
            warn!("{warning}");
        }
    }
    match rib.unmatched_filter() {
        Some((filter, seen)) if !seen.is_empty() => Err(FilesError::NoPeer(filter.to_string())),
        _ => Ok(rib),
    }
}

pub fn open_updates(config: &Routes) -> Result<MergedUpdates, InputError> {
    let sources: Vec<_> = config.updates.iter().cloned().map(Source::File).collect();
    MergedUpdates::open(&sources, &strict())
}

/// Reads all files to their end, and returns the table before any update.
pub fn check_files(config: &Routes) -> Result<Rib, FilesError> {
    let mut updates = open_updates(config)?;
    while updates.next_update()?.is_some() {}
    updates.finish().iter().for_each(|warning| warn!("{warning}"));
    load_table(config)
}
