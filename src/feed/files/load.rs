//! Reads the files of `[routes]`. Any damage is an error, since a partial table misroutes.

use std::sync::Arc;

use tracing::{info, warn};

use crate::cache::{PinsDoNotFit, check_pins};
use crate::config::Config;
use crate::export::{Abilities, Inexpressible};
use crate::input::{InputError, MergedUpdates, ReadOptions, Remarks, Source, load_routes};
use crate::rib::Rib;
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
    #[error("{} would replace {}, which {} uses; give it another name", .0, .1.display(), .2)]
    Clash(&'static str, std::path::PathBuf, &'static str),
}

/// The files, and what their table must suit.
pub struct FilesSpec {
    pub config: Arc<Config>,
    /// By name, the targets that take routes.
    pub exporters: Vec<(String, Abilities)>,
    /// Whether no other feed adds to the table.
    pub is_alone: bool,
}

fn strict(config: &Config) -> ReadOptions {
    ReadOptions {
        strict: true,
        vrf: config.routes.vrf.clone(),
        pinned: config.cache.pin_rules().communities,
        ..ReadOptions::default()
    }
}

fn log(remarks: &Remarks) {
    remarks.formats().iter().for_each(|format| info!("{format}"));
    remarks.warnings.iter().for_each(|warning| warn!("{warning}"));
}

/// The table before any update, if the pins fit and every target can express it.
pub fn load_table(
    FilesSpec { config, exporters, is_alone }: &FilesSpec,
) -> Result<Rib, FilesError> {
    let rib = read_table(config)?;
    for (name, abilities) in exporters {
        let refused = |cause| FilesError::Inexpressible(name.clone(), cause);
        abilities.check_table(rib.table()).map_err(refused)?;
        for (prefix, next_hop) in config.static_next_hops() {
            abilities.check_route(prefix, Some(next_hop)).map_err(refused)?;
        }
    }
    let table = rib.table();
    let pinned = table.pinned().map(|route| table.prefix(route));
    let pins: Vec<_> = pinned.chain(config.cache.pins.iter().copied()).collect();
    let warnings = check_pins(&pins, table, config.cache.settings().capacity)?;
    if !table.is_empty() {
        warnings.iter().for_each(|warning| warn!("{warning}"));
        if *is_alone && !config.cache.pin_rules().is_empty() && table.pinned().next().is_none() {
            warn!(
                "no route is pinned by its community, origin or neighbour; of files, only MRT and the lines of BGP tools tell the first two"
            );
        }
    }
    Ok(rib)
}

fn read_table(config: &Config) -> Result<Rib, FilesError> {
    let mut rib = Rib::new(config.rib_options());
    for path in &config.routes.files {
        log(&load_routes(&mut rib, &Source::File(path.clone()), &strict(config))?);
    }
    match rib.unmatched_filter() {
        Some((filter, seen)) if !seen.is_empty() => Err(FilesError::NoPeer(filter.to_string())),
        _ => Ok(rib),
    }
}

pub fn open_updates(config: &Config) -> Result<MergedUpdates, InputError> {
    let sources: Vec<_> = config.routes.updates.iter().cloned().map(Source::File).collect();
    MergedUpdates::open(&sources, &strict(config))
}

/// Reads all files to their end, and returns the table before any update.
pub fn check_files(spec: &FilesSpec) -> Result<Rib, FilesError> {
    let config = &spec.config;
    let inputs = config.routes.files.iter().chain(&config.routes.updates);
    let mut used: Vec<_> = inputs.map(|file| ("[routes]", file)).collect();
    let export = config.export.as_ref().map(|export| export.get_ref());
    let changes = export.and_then(|export| Some(("changes_file", export.changes_file()?)));
    let exported = export.map(|export| ("[export]", &export.file)).into_iter().chain(changes);
    let state = config.cache.state_file.iter().map(|file| ("state_file", file));
    for (writer, file) in exported.clone().chain(state) {
        if let Some((user, _)) =
            used.iter().find(|it| it.1 == file || whole_file::is_same(it.1, file))
        {
            return Err(FilesError::Clash(writer, file.clone(), user));
        }
        used.push((writer, file));
    }
    exported.into_iter().try_for_each(|(_, file)| whole_file::check(file))?;
    let mut updates = open_updates(config)?;
    while updates.next_update()?.is_some() {}
    log(&updates.finish());
    load_table(spec)
}
