//! Keeps account of what a reader leaves out, and decides between a warning and an error.

use std::fmt::Display;

use super::error::Cause;
use super::{InputError, Position, Source};

/// Damaged places beyond this many are only counted.
const SHOWN: u64 = 5;

/// What there is to say about the files that have been read to their end.
#[derive(Debug, Default)]
pub struct Remarks {
    /// Each names its file.
    pub warnings: Vec<String>,
    /// What files were taken for, the first such file, and the number of others.
    formats: Vec<(String, String, usize)>,
    pub non_ip: u64,
    pub samples: u64,
    pub sampling_rate: Option<u64>,
    /// The longest time that a record of flow samples covers.
    pub longest_record_seconds: u64,
}

impl Remarks {
    pub fn add(&mut self, other: Self) {
        self.warnings.extend(other.warnings);
        for (format, file, others) in other.formats {
            match self.formats.iter_mut().find(|known| known.0 == format) {
                Some(known) => known.2 += 1 + others,
                None => self.formats.push((format, file, others)),
            }
        }
        self.non_ip += other.non_ip;
        self.samples += other.samples;
        self.sampling_rate = self.sampling_rate.max(other.sampling_rate);
        self.longest_record_seconds = self.longest_record_seconds.max(other.longest_record_seconds);
    }

    /// A line for each file, or for all that are alike, that says what it was taken for.
    pub fn formats(&self) -> Vec<String> {
        let line = |(format, file, others): &(_, _, usize)| match others {
            0 => format!("{file}: read as {format}"),
            _ => format!("{file} and {others} more: read as {format}"),
        };
        self.formats.iter().map(line).collect()
    }
}

pub struct Log {
    source: Source,
    strict: bool,
    warnings: Vec<String>,
    damaged: u64,
    first_damage: Option<(Position, String)>,
    /// Undamaged input that was skipped or adjusted: a description, its first place and a count.
    tallies: Vec<(String, Position, u64)>,
}

impl Log {
    pub fn new(source: &Source, strict: bool) -> Self {
        let source = source.clone();
        Self { source, strict, warnings: vec![], damaged: 0, first_damage: None, tallies: vec![] }
    }

    pub fn error(&self, position: impl Into<Option<Position>>, cause: Cause) -> InputError {
        InputError::new(&self.source, position.into(), cause)
    }

    /// Damage that reading continues after.
    #[cold]
    pub fn damage(
        &mut self,
        position: Position,
        reason: impl Display,
        effect: &str,
    ) -> Result<(), InputError> {
        self.damaged += 1;
        if self.damaged <= SHOWN { self.warn(position, reason, effect) } else { Ok(()) }
    }

    /// Damage that ends the file. It is always shown.
    #[cold]
    pub fn stop(&mut self, position: Position, reason: impl Display) -> Result<(), InputError> {
        self.warn(position, reason, "only what comes before is used")
    }

    fn warn(&mut self, at: Position, reason: impl Display, effect: &str) -> Result<(), InputError> {
        if self.strict {
            return Err(self.error(at, Cause::Strict(reason.to_string())));
        }
        self.warnings.push(format!("{}, {at}: {reason}; {effect}", self.source));
        self.first_damage.get_or_insert_with(|| (at, reason.to_string()));
        Ok(())
    }

    /// Counts something that is no damage, and so no error even when strict.
    pub fn tally(&mut self, position: Position, what: &str) {
        self.tally_many(position, what, 1);
    }

    pub fn tally_many(&mut self, position: Position, what: &str, more: u64) {
        match self.tallies.iter_mut().find(|(known, ..)| known == what) {
            Some((.., count)) => *count += more,
            None if more > 0 => self.tallies.push((what.into(), position, more)),
            None => {}
        }
    }

    /// A warning about the file as a whole.
    pub fn doubt(&mut self, doubt: impl Display) {
        self.warnings.push(format!("{}: {doubt}", self.source));
    }

    /// Fails if any damage was logged. Call it when nothing could be read from the file.
    pub fn require_sound(&mut self) -> Result<(), InputError> {
        match self.first_damage.take() {
            Some((position, reason)) => Err(self.error(position, Cause::NothingUsable(reason))),
            None => Ok(()),
        }
    }

    pub fn has_tallied(&self, what: &str) -> bool {
        self.tallies.iter().any(|(known, ..)| known == what)
    }

    /// What was skipped first, to follow the words that nothing was found.
    pub fn first_tally(&self) -> String {
        self.tallies.first().map(|(what, ..)| format!(" ({what})")).unwrap_or_default()
    }

    /// `format` is what the file was taken for.
    pub fn finish(self, format: String) -> Remarks {
        let Self { source, mut warnings, damaged, tallies, .. } = self;
        if damaged > SHOWN {
            warnings.push(format!("{source}: damage in {} more places", damaged - SHOWN));
        }
        for (what, position, count) in tallies {
            warnings.push(format!("{source}: {what}: {count} (first: {position})"));
        }
        Remarks { warnings, formats: vec![(format, source.to_string(), 0)], ..Remarks::default() }
    }
}
