//! The JSON objects that the `cai` commands take and give.

use std::fmt::{self, Display};
use std::path::Path;
use std::time::Duration;

use rust_decimal::Decimal;
use serde::de::{Deserialize, Deserializer, MapAccess, Visitor};
use serde_json::Value;
use tariffgate_charging::cai::{Cai, Element};

use crate::failure::Failure;
use crate::store;

/// Results are held until the whole input is found good, so its length is limited.
pub const MAX_OBJECTS: u64 = 1_000_000;

/// The fields of one object that are still to be taken. Repeated ones are kept, to be refused.
pub struct Fields(Vec<(String, Value)>);

impl<'de> Deserialize<'de> for Fields {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Self(Vec::new()))
    }
}

impl<'de> Visitor<'de> for Fields {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some(field) = map.next_entry()? {
            self.0.push(field);
        }
        Ok(self)
    }
}

/// Hands each object of a file to `take`, whose complaint gets the object's line number.
pub fn each_object(
    path: Option<&Path>,
    example: &str,
    mut take: impl FnMut(Fields) -> Result<(), String>,
) -> Result<(), Failure> {
    let mut count = 0;
    for object in store::objects(path)? {
        let object = object?;
        count += 1;
        let taken = match object.parse() {
            _ if count > MAX_OBJECTS => {
                Err(object.error(format_args!("more than {MAX_OBJECTS} objects")))
            }
            Ok(fields) => take(fields).map_err(|complaint| object.error(complaint)),
            Err(error) => Err(error),
        };
        taken.map_err(Failure::Refused)?;
    }
    match count {
        0 => Err(Failure::refused(format_args!(
            "the input is empty; allowed: one JSON object a line, such as {example}"
        ))),
        _ => Ok(()),
    }
}

impl Fields {
    pub fn has(&self, name: &str) -> bool {
        self.0
            .iter()
            .any(|(key, _)| key.trim().eq_ignore_ascii_case(name))
    }

    /// Takes a field, which `parse` gets as text, whether it is a number or a string.
    pub fn take<T>(
        &mut self,
        name: &str,
        allowed: impl Display,
        parse: impl FnOnce(&str) -> Option<T>,
    ) -> Result<Option<T>, String> {
        let mut found = (self.0).extract_if(.., |(key, _)| key.trim().eq_ignore_ascii_case(name));
        let value = match (found.next(), found.next()) {
            (Some(_), Some(_)) => return Err(format!("{name} is given twice")),
            (None | Some((_, Value::Null)), _) => return Ok(None),
            (Some((_, value)), None) => value,
        };
        let parsed = match &value {
            Value::String(text) => parse(text.trim()),
            other => parse(&other.to_string()),
        };
        let refusal = || {
            format!(
                "{name}: found {:.80}; allowed: {allowed}",
                value.to_string()
            )
        };
        parsed.map(Some).ok_or_else(refusal)
    }

    /// Takes a field that holds one of a few words.
    pub fn word<T: Copy>(&mut self, name: &str, words: &[(&str, T)]) -> Result<Option<T>, String> {
        self.take(name, list(words), |text| {
            meaning(words, &text.replace('_', "-"))
        })
    }

    /// Takes a field that holds a whole number.
    pub fn whole<T: TryFrom<Decimal>>(
        &mut self,
        name: &str,
        range: &str,
    ) -> Result<Option<T>, String> {
        self.take(name, format_args!("a whole number, {range}"), |text| {
            let number = super::number(text).ok().filter(Decimal::is_integer)?;
            number.try_into().ok()
        })
    }

    /// Takes `at`, to the nanosecond.
    pub fn at(&mut self) -> Result<Option<Duration>, String> {
        self.take("at", "a number of seconds, from 0 up", |text| {
            let nanos = super::number(text)
                .ok()?
                .checked_mul(1_000_000_000.into())?;
            nanos.round().try_into().ok().map(Duration::from_nanos)
        })
    }

    /// Takes the elements e1 to e7.
    pub fn cai(&mut self) -> Result<Cai, String> {
        let mut cai = Cai::new();
        for element in Element::ALL {
            let allowed = format_args!("a number from 0 to {}", element.largest());
            let number = |text: &str| super::number(text).ok();
            if let Some(value) = self.take(&element.to_string(), allowed, number)? {
                cai = cai.with(element, value).map_err(|why| why.to_string())?;
            }
        }
        Ok(cai)
    }

    /// Refuses whatever has not been taken.
    pub fn finish(self, allowed: &str) -> Result<(), String> {
        match self.0.first() {
            Some((name, _)) => Err(format!(
                "found the field {:.80}; allowed here: {allowed}",
                format!("{name:?}")
            )),
            None => Ok(()),
        }
    }
}

/// What a table has for this word, in whichever case.
pub fn meaning<T: Copy>(words: &[(&str, T)], word: &str) -> Option<T> {
    let found = words.iter().find(|it| it.0.eq_ignore_ascii_case(word));
    found.map(|it| it.1)
}

/// The words of a table, for an error.
pub fn list<T>(words: &[(&str, T)]) -> String {
    let words: Vec<&str> = words.iter().map(|&(word, _)| word).collect();
    words.join(", ")
}

/// The elements as further fields of an object, in their own units.
pub fn elements(cai: &Cai) -> String {
    let fields = cai
        .iter()
        .map(|(element, value)| format!(r#","{element}":{}"#, value.normalize()));
    fields.collect()
}
