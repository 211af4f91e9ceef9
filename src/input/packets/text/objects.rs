//! Traffic as JSON. An object is a row, whose columns are its values at any depth, by their keys.

use std::fmt;

use serde::de::{Deserialize, DeserializeSeed, Deserializer, Error, MapAccess, SeqAccess, Visitor};

use super::columns::Columns;
use crate::input::text::header::Header;
use crate::input::text::sheet::Preview;

/// Tools leave out the keys that a flow has no value for, so their objects have several layouts.
const KEPT_LAYOUTS: usize = 32;

/// The keys and values in the order of the text, which puts an outer header before an inner one.
#[derive(Default)]
pub struct Object {
    keys: Vec<String>,
    pub values: Vec<String>,
}

#[derive(Default)]
pub struct Layouts {
    /// The latest first.
    known: Vec<(Header, Columns)>,
    /// The columns of the first object with a destination.
    pub described: Option<String>,
}

impl Layouts {
    /// An object without a destination is an error only if the file `has_no_destination` at all.
    pub fn columns(
        &mut self,
        object: &Object,
        has_no_destination: bool,
    ) -> Result<&Columns, String> {
        let index = self.known.iter().position(|known| known.0.titles == object.keys);
        if index.is_none() {
            let header = Header::of_titles(object.keys.clone());
            let mut columns = Columns::named(&header);
            if columns.has_destination() || has_no_destination {
                let rows = vec![object.values.iter().map(Into::into).collect()];
                columns = Columns::of_header(&header, &Preview { rows, first_line: 1 })?;
                self.described.get_or_insert_with(|| columns.describe(&header));
            }
            self.known.truncate(KEPT_LAYOUTS);
            self.known.insert(0, (header, columns));
        }
        Ok(&self.known[index.unwrap_or(0)].1)
    }
}

impl<'de> Deserialize<'de> for Object {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let mut object = Self::default();
        deserializer.deserialize_map(Value { key: String::new(), object: &mut object })?;
        Ok(object)
    }
}

/// Adds the value of `key` to `object`.
struct Value<'a> {
    key: String,
    object: &'a mut Object,
}

impl Value<'_> {
    fn add<E>(self, value: impl ToString) -> Result<(), E> {
        self.object.keys.push(self.key);
        self.object.values.push(value.to_string());
        Ok(())
    }
}

impl<'de> DeserializeSeed<'de> for Value<'_> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<(), D::Error> {
        deserializer.deserialize_any(self)
    }
}

impl<'de> Visitor<'de> for Value<'_> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object for a flow or a packet")
    }

    fn visit_bool<E: Error>(self, value: bool) -> Result<(), E> {
        self.add(value)
    }

    fn visit_i64<E: Error>(self, value: i64) -> Result<(), E> {
        self.add(value)
    }

    fn visit_u64<E: Error>(self, value: u64) -> Result<(), E> {
        self.add(value)
    }

    fn visit_f64<E: Error>(self, value: f64) -> Result<(), E> {
        self.add(value)
    }

    fn visit_str<E: Error>(self, value: &str) -> Result<(), E> {
        self.add(value.trim())
    }

    fn visit_unit<E: Error>(self) -> Result<(), E> {
        self.add("")
    }

    /// Only the first item counts.
    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<(), A::Error> {
        items.next_element_seed(self)?;
        while items.next_element::<serde::de::IgnoredAny>()?.is_some() {}
        Ok(())
    }

    fn visit_map<A: MapAccess<'de>>(self, mut entries: A) -> Result<(), A::Error> {
        while let Some(key) = entries.next_key()? {
            entries.next_value_seed(Value { key, object: self.object })?;
        }
        Ok(())
    }
}
