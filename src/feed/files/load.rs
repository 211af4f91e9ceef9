//! Reads the files of `[routes]`. Any damage is an error, since a partial table misroutes.

use tracing::{info, warn};

use crate::cache::{PinsDoNotFit, check_pins};
use crate::config::{Config, HopName, Routes};
use crate::export::Inexpressible;
use crate::input::{InputError, MergedUpdates, ReadOptions, Remarks, Source, load_routes};
use crate::rib::{Rib, RibOptions};
use crate::whole_file::{self, WriteError};

#[derive(Debug, thiserror::Error)]
pub enum FilesError {
    #[error(transparent)]
    Input(#[from] InputError),
    #[error("[routes] peer = {0} matches no peer in the files; correct or remove it")]
    NoPeer(String),
    #[error("the target {0} {1}")]
    Inexpressible(String, Inexpressible),
    #[error(transparent)]
    Pins(#[from] PinsDoNotFit),
    #[error(transparent)]
    Export(#[from] WriteError),
    #[error("[export] would replace {}, which [routes] reads; give it another name", .0.display())]
    ExportOverInput(std::path::PathBuf),
}

fn strict(config: &Routes) -> ReadOptions {
    ReadOptions { strict: true, vrf: config.vrf.clone(), ..ReadOptions::default() }
}

fn log(remarks: &Remarks) {
    remarks.formats().iter().for_each(|format| info!("{format}"));
    remarks.warnings.iter().for_each(|warning| warn!("{warning}"));
}

/// The table before any update, if the pins fit and every target can express it.
pub fn load_table(config: &Config) -> Result<Rib, FilesError> {
    let rib = read_table(&config.routes)?;
    for target in config.exporters() {
        let refused = |cause| FilesError::Inexpressible(target.name.clone(), cause);
        target.abilities.check_table(rib.table()).map_err(refused)?;
        for route in config.static_routes.iter().map(|route| route.get_ref()) {
            if let HopName::Named(next_hop) = &route.next_hop {
                target.abilities.check_route(route.prefix, Some(next_hop)).map_err(refused)?;
            }
        }
    }
    let warnings = check_pins(&config.cache.pins, rib.table(), config.cache.settings().capacity)?;
    if !rib.table().is_empty() {
        warnings.iter().for_each(|warning| warn!("{warning}"));
    }
    Ok(rib)
}

fn read_table(config: &Routes) -> Result<Rib, FilesError> {
    let mut rib = Rib::new(RibOptions { peer: config.peer, next_hop: config.next_hop });
    for path in &config.files {
        log(&load_routes(&mut rib, &Source::File(path.clone()), &strict(config))?);
    }
    match rib.unmatched_filter() {
        Some((filter, seen)) if !seen.is_empty() => Err(FilesError::NoPeer(filter.to_string())),
        _ => Ok(rib),
    }
}

pub fn open_updates(config: &Routes) -> Result<MergedUpdates, InputError> {
    let sources: Vec<_> = config.updates.iter().cloned().map(Source::File).collect();
    MergedUpdates::open(&sources, &strict(config))
}

/// Reads all files to their end, and returns the table before any update.
pub fn check_files(config: &Config) -> Result<Rib, FilesError> {
    if let Some(export) = config.export.as_ref().map(|export| &export.get_ref().file) {
        let mut inputs = config.routes.files.iter().chain(&config.routes.updates);
        if inputs.any(|input| whole_file::is_same(input, export)) {
            return Err(FilesError::ExportOverInput(export.clone()));
        }
        whole_file::check(export)?;
    }
    let mut updates = open_updates(&config.routes)?;
    while updates.next_update()?.is_some() {}
    log(&updates.finish());
    load_table(config)
}
