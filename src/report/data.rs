//! Results as JSON and CSV. Fields are only ever added.

use std::io::{self, Write};

use serde::Serialize;

use crate::replay::Results;

const SCHEMA_VERSION: u32 = 1;

#[derive(Serialize)]
struct Versioned<'a> {
    schema_version: u32,
    #[serde(flatten)]
    results: &'a Results,
}

pub fn write_json(out: &mut impl Write, results: &Results) -> io::Result<()> {
    serde_json::to_writer_pretty(
        &mut *out,
        &Versioned { schema_version: SCHEMA_VERSION, results },
    )?;
    writeln!(out)
}

pub fn write_csv(out: &mut impl Write, results: &Results) -> io::Result<()> {
    // Into memory first: the crate would hide which kind of I/O error a closed pipe is.
    let mut text = csv::Writer::from_writer(Vec::new());
    for run in &results.runs {
        text.serialize(run)?;
    }
    out.write_all(&text.into_inner().map_err(|error| error.into_error())?)
}
