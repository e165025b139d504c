//! Reads a tree into a type, as leniently as can be done without guessing.

use std::fmt;

use serde::de::value::{MapDeserializer, SeqDeserializer};
use serde::de::{self, DeserializeOwned, Deserializer, IntoDeserializer, Visitor};
use wellhouse_model::Error;

use super::tree::Tree;

/// `noun` is what an error calls a part of the tree.
pub(super) fn read<T: DeserializeOwned>(tree: Tree, noun: &str) -> Result<T, Error> {
    serde_path_to_error::deserialize(tree).map_err(|error| {
        let parent = Some(error.path().to_string()).filter(|path| path != ".");
        let within =
            |name: &str| parent.as_ref().map_or(name.to_owned(), |parent| format!("{parent}.{name}"));
        Error::invalid(match (error.inner(), &parent) {
            (Mismatch::Missing(name), _) => format!("The {noun} '{}' is required.", within(name)),
            (Mismatch::Repeated(name), _) => format!("The {noun} '{}' is given twice.", within(name)),
            (Mismatch::Other(rule), Some(path)) => format!("The {noun} '{path}' {rule}."),
            (Mismatch::Other(rule), None) => format!("The body {rule}."),
        })
    })
}

#[derive(Debug)]
pub(super) enum Mismatch {
    Missing(&'static str),
    Repeated(&'static str),
    /// Completes "The field 'x' …".
    Other(String),
}

impl fmt::Display for Mismatch {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(self, formatter)
    }
}

impl std::error::Error for Mismatch {}

impl de::Error for Mismatch {
    fn custom<T: fmt::Display>(message: T) -> Self {
        Self::Other(format!("is invalid: {}", message.to_string().trim_end_matches('.')))
    }

    fn invalid_type(_: de::Unexpected, expected: &dyn de::Expected) -> Self {
        Self::Other(format!("must be {expected}"))
    }

    fn invalid_value(_: de::Unexpected, _: &dyn de::Expected) -> Self {
        Self::Other("is out of range".into())
    }

    fn unknown_variant(_: &str, expected: &'static [&'static str]) -> Self {
        Self::Other(format!("must be one of: {}", expected.join(", ")))
    }

    fn missing_field(name: &'static str) -> Self {
        Self::Missing(name)
    }

    fn duplicate_field(name: &'static str) -> Self {
        Self::Repeated(name)
    }
}

impl Tree {
    fn mismatch<T>(&self, wanted: &str) -> Result<T, Mismatch> {
        Err(Mismatch::Other(format!("must be {wanted}, not {}", self.describe())))
    }

    fn into_text(self) -> Result<String, Mismatch> {
        match self {
            Self::Text(text) => Ok(text),
            // A decimal would not come out as it was written: 10.10 is 10.1.
            Self::Number(number) if !number.is_f64() => Ok(number.to_string()),
            Self::Children(children) if children.is_empty() => Ok(String::new()),
            other => other.mismatch("text"),
        }
    }

    fn into_fields(self) -> Result<Vec<(String, Self)>, Mismatch> {
        match self {
            Self::Map(fields) | Self::Children(fields) => Ok(fields),
            Self::Text(_) => Err(Mismatch::Other("must be an object, not text".into())),
            other => other.mismatch("an object"),
        }
    }

    fn whole_number(&self) -> Option<i64> {
        let text = match self {
            Self::Number(number) => number.to_string(),
            Self::Text(text) => text.trim().to_owned(),
            _ => return None,
        };
        let (whole, fraction) = text.split_once('.').unwrap_or((&text, ""));
        whole.parse().ok().filter(|_| fraction.bytes().all(|digit| digit == b'0'))
    }
}

impl IntoDeserializer<'_, Mismatch> for Tree {
    type Deserializer = Self;

    fn into_deserializer(self) -> Self {
        self
    }
}

macro_rules! forward {
    ($target:ident: $($method:ident)*) => {$(
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Mismatch> {
            self.$target(visitor)
        }
    )*};
}

impl<'de> Deserializer<'de> for Tree {
    type Error = Mismatch;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Mismatch> {
        match self {
            Self::Null => visitor.visit_unit(),
            Self::Bool(value) => visitor.visit_bool(value),
            Self::Number(number) => match (number.as_i64(), number.as_f64()) {
                (Some(whole), _) => visitor.visit_i64(whole),
                (None, decimal) => visitor.visit_f64(decimal.unwrap_or(f64::MAX)),
            },
            Self::Text(text) => visitor.visit_string(text),
            Self::List(_) => self.deserialize_seq(visitor),
            Self::Map(_) | Self::Children(_) => self.deserialize_map(visitor),
        }
    }

    fn deserialize_bool<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Mismatch> {
        match (&self, self.whole_number()) {
            (Self::Bool(value), _) => visitor.visit_bool(*value),
            (_, Some(digit @ (0 | 1))) => visitor.visit_bool(digit == 1),
            (Self::Text(text), _) if let Ok(value) = text.trim().to_lowercase().parse() => {
                visitor.visit_bool(value)
            }
            _ => self.mismatch("true or false"),
        }
    }

    fn deserialize_i64<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Mismatch> {
        self.whole_number()
            .map_or_else(|| self.mismatch("a whole number"), |number| visitor.visit_i64(number))
    }

    fn deserialize_string<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Mismatch> {
        visitor.visit_string(self.into_text()?)
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Mismatch> {
        if matches!(self, Self::Null) { visitor.visit_none() } else { visitor.visit_some(self) }
    }

    /// A lone member stands for a list of one.
    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Mismatch> {
        let members = match self {
            Self::Null => vec![],
            Self::List(members) => members,
            Self::Children(children) => children.into_iter().map(|(_, child)| child).collect(),
            Self::Map(_) | Self::Text(_) => vec![self],
            Self::Bool(_) | Self::Number(_) => return self.mismatch("a list"),
        };
        visitor.visit_seq(SeqDeserializer::new(members.into_iter()))
    }

    fn deserialize_map<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Mismatch> {
        visitor.visit_map(MapDeserializer::new(self.into_fields()?.into_iter()))
    }

    /// Names match in any case: the specifications themselves write both `name` and `Name`. Where
    /// there is only one field, its value may stand for the object: `"volume": 3`. A type that has gained more
    /// keeps that by giving the field the alias `$bare`.
    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _: &'static str,
        known: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Mismatch> {
        let fields = match (known, &self) {
            ([only], Self::Text(_) | Self::Number(_)) => vec![(only.to_string(), self)],
            (_, Self::Text(_) | Self::Number(_)) if known.contains(&"$bare") => vec![("$bare".into(), self)],
            _ => self.into_fields()?,
        };
        let fields = fields.into_iter().map(|(name, value)| {
            let spelling = known.iter().find(|known| known.eq_ignore_ascii_case(&name));
            (spelling.map_or(name, ToString::to_string), value)
        });
        visitor.visit_map(MapDeserializer::new(fields))
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _: &'static str,
        known: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Mismatch> {
        let text = self.into_text()?;
        let spelling = known.iter().find(|known| known.eq_ignore_ascii_case(&text));
        visitor.visit_enum(spelling.map_or(text, ToString::to_string).into_deserializer())
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(
        self,
        _: &'static str,
        visitor: V,
    ) -> Result<V::Value, Mismatch> {
        visitor.visit_newtype_struct(self)
    }

    forward!(deserialize_string: deserialize_str deserialize_char deserialize_identifier);
    forward!(deserialize_i64: deserialize_i8 deserialize_i16 deserialize_i32);
    forward!(deserialize_i64: deserialize_u8 deserialize_u16 deserialize_u32 deserialize_u64);
    serde::forward_to_deserialize_any!(f32 f64 bytes byte_buf unit unit_struct tuple tuple_struct ignored_any);
}

pub(super) struct ScalarVisitor;

impl Visitor<'_> for ScalarVisitor {
    type Value = String;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("a number or text")
    }

    fn visit_bool<E>(self, value: bool) -> Result<String, E> {
        Ok(value.to_string())
    }

    fn visit_i64<E>(self, number: i64) -> Result<String, E> {
        Ok(number.to_string())
    }

    fn visit_f64<E>(self, number: f64) -> Result<String, E> {
        Ok(format!("{number:?}"))
    }

    fn visit_str<E>(self, text: &str) -> Result<String, E> {
        Ok(text.trim().to_owned())
    }
}
