//! The password of a BGP session, which no message may show.

use std::fmt;
use std::io::Read;
use std::path::Path;

use serde::de::Error;
use serde::{Deserialize, Deserializer};

use super::values::Scalar;

/// What TCP MD5 allows in Linux.
const MAX_BYTES: usize = 80;
/// Parts of the names that people give such a key.
const TELLING: [&str; 6] = ["passw", "pasw", "passphrase", "secret", "md5", "auth"];

#[derive(Clone, PartialEq, Eq)]
pub struct Password(Vec<u8>);

impl Password {
    fn new(bytes: &[u8]) -> Result<Self, String> {
        let fits = (1..=MAX_BYTES).contains(&bytes.len()) && !bytes.contains(&b'\n');
        fits.then(|| Self(bytes.into()))
            .ok_or(format!("expected a password of 1 to {MAX_BYTES} bytes, on one line"))
    }

    /// A byte-order mark and line ends are no part of it.
    pub(super) fn read(path: &Path) -> Result<Self, String> {
        let mut bytes = Vec::new();
        let read = std::fs::File::open(path).and_then(|it| it.take(4096).read_to_end(&mut bytes));
        read.map_err(|error| {
            format!("cannot read this password_file: {error}; check the path and its permissions")
        })?;
        let text = crate::input::decode_unicode(&bytes);
        Self::new(text.as_ref().map_or(&bytes, |it| it.trim_end_matches(['\r', '\n']).as_bytes()))
    }

    pub fn bytes(&self) -> &[u8] {
        &self.0
    }
}

impl fmt::Debug for Password {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Password")
    }
}

impl<'de> Deserialize<'de> for Password {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        // The digits of a number may not be those that were typed.
        let Scalar::Text(text) = Scalar::deserialize(from)? else {
            return Err(D::Error::custom("expected a password in quotes"));
        };
        Self::new(text.as_bytes()).map_err(D::Error::custom)
    }
}

/// A `line` of the configuration as an error may quote it. `above` is the text before it.
pub(super) fn redact(above: &str, line: &str, has_unknown_key: bool) -> String {
    let key_end = |line: &str| {
        let lower = line.to_ascii_lowercase();
        let start = TELLING.iter().filter_map(|it| lower.find(it)).min()?;
        let length = line[start..].find(|c: char| !c.is_ascii_alphanumeric() && c != '_')?;
        Some(start + length)
    };
    let is_in_string = ["\"\"\"", "'''"].iter().any(|it| above.matches(it).count() % 2 == 1);
    let unknown_key_end = line.find('=').filter(|_| has_unknown_key).map(|at| at + 1);
    let end =
        [key_end(line), unknown_key_end, is_in_string.then_some(0)].into_iter().flatten().min();
    end.map_or(line.into(), |end| format!("{} ...", &line[..end]))
}
