//! The server settings that a tenant may change. Only what is in an engine's catalog reaches a server, and
//! only as a number, one of the catalog's own words, or a name with no quote or space in it.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::{Error, Result, TemplateId, Topic};

/// By name, each as it was sent. What is not there has its default.
pub type Values = BTreeMap<String, String>;

/// As a value in a request, it gives a parameter its default again.
pub const DEFAULT: &str = "default";

/// A value is stored as it was sent, padding included.
const LONGEST_VALUE: usize = 1024;

pub struct Parameter {
    pub name: &'static str,
    pub range: Range,
    default: Usual,
    pub needs_restart: bool,
    pub description: &'static str,
}

#[derive(Clone, Copy)]
pub enum Range {
    Integer(i64, i64),
    /// From 0 or more, and to six places.
    Float(f64, f64),
    Boolean,
    OneOf(&'static [&'static str]),
    /// Any of these, with commas between.
    List(&'static [&'static str]),
    /// One of too many to list, such as a time zone, which the server checks. It is empty unless it is set.
    Name,
}

#[derive(Clone, Copy)]
pub(crate) enum Usual {
    Is(&'static str),
    /// From the flavor's memory in MB.
    Sized(fn(u64) -> u64),
    /// Likewise, for memory that is taken at the start, in units of this many bytes. It must fit the flavor.
    Memory(fn(u64) -> u64, u64),
    /// A switch that is on in a lean form. Set to on it is whole, and needs a flavor of this many MB.
    Lean(u64),
}

pub(crate) const fn live(
    name: &'static str,
    range: Range,
    default: Usual,
    description: &'static str,
) -> Parameter {
    Parameter { name, range, default, needs_restart: false, description }
}

pub(crate) const fn at_start(
    name: &'static str,
    range: Range,
    default: Usual,
    description: &'static str,
) -> Parameter {
    Parameter { needs_restart: true, ..live(name, range, default, description) }
}

impl Parameter {
    /// As its owner has spelled it.
    pub fn shown(&self, values: &Values, memory_mb: u64) -> String {
        values.get(self.name).cloned().unwrap_or_else(|| self.value(values, memory_mb))
    }

    /// In the catalog's own spelling. What an earlier release has stored is that already, even if it is out of range now.
    pub fn value(&self, values: &Values, memory_mb: u64) -> String {
        let spelled = |sent: &String| self.spell(sent).unwrap_or_else(|_| sent.clone());
        values.get(self.name).map(spelled).unwrap_or_else(|| match self.default {
            Usual::Is(text) => text.to_owned(),
            Usual::Lean(_) => "ON".to_owned(),
            Usual::Sized(size) | Usual::Memory(size, _) => size(memory_mb).to_string(),
        })
    }

    /// Whether a server would run otherwise under one set of values than under the other.
    pub fn differs(&self, one: &Values, other: &Values, memory_mb: u64) -> bool {
        let is_lean =
            |values: &Values| matches!(self.default, Usual::Lean(_)) && !values.contains_key(self.name);
        self.value(one, memory_mb) != self.value(other, memory_mb) || is_lean(one) != is_lean(other)
    }

    /// Whether its value among `values` asks for no more memory than the flavor has.
    pub(crate) fn fits(&self, values: &Values, memory_mb: u64) -> bool {
        let value = self.value(values, memory_mb);
        match (self.default, value.parse::<u64>()) {
            (Usual::Memory(_, unit), Ok(asked)) => asked.saturating_mul(unit) <= memory_mb << 20,
            (Usual::Lean(least_mb), _) => {
                value == "OFF" || !values.contains_key(self.name) || memory_mb >= least_mb
            }
            _ => true,
        }
    }

    pub fn spell(&self, value: &str) -> Result<String> {
        let (is_short, value) = (value.len() <= LONGEST_VALUE, value.trim());
        let word = |words: &[&'static str], value: &str| {
            words.iter().copied().find(|word| word.eq_ignore_ascii_case(value))
        };
        let spelled = match self.range {
            Range::Integer(least, most) => {
                value.parse().ok().filter(|n| (least..=most).contains(n)).map(|n: i64| n.to_string())
            }
            Range::Float(least, most) => value
                .parse()
                .ok()
                .filter(|n| (least..=most).contains(n))
                .map(|n: f64| ((n.abs() * 1e6).round() / 1e6).to_string()),
            Range::Boolean if word(&["on", "true", "1"], value).is_some() => Some("ON".into()),
            Range::Boolean => word(&["off", "false", "0"], value).map(|_| "OFF".into()),
            Range::OneOf(words) => word(words, value).map(str::to_owned),
            Range::List(words) => {
                let members = value.split(',').map(str::trim).filter(|member| !member.is_empty());
                let members: Option<std::collections::BTreeSet<_>> =
                    members.map(|member| word(words, member)).collect();
                members.map(|members| Vec::from_iter(members).join(","))
            }
            Range::Name => {
                let is_allowed = |c: char| c.is_ascii_alphanumeric() || "_/+-:.".contains(c);
                (value.len() <= 64 && value.chars().all(is_allowed)).then(|| value.to_owned())
            }
        };
        let refusal = || format!("The parameter '{}' takes {}.", self.name, self.range.describe());
        spelled.filter(|_| is_short).ok_or_else(|| Error::invalid(refusal()).about(Topic::ParameterValue))
    }
}

impl Range {
    pub fn type_name(self) -> &'static str {
        match self {
            Self::Integer(..) => "integer",
            Self::Float(..) => "float",
            Self::Boolean => "boolean",
            Self::OneOf(_) | Self::Name => "string",
            Self::List(_) => "list",
        }
    }

    pub fn describe(self) -> String {
        match self {
            Self::Integer(least, most) => format!("{least}-{most}"),
            Self::Float(least, most) => format!("{least}-{most}"),
            Self::Boolean => "ON|OFF".into(),
            Self::OneOf(words) | Self::List(words) => words.join("|"),
            Self::Name => "a name".into(),
        }
    }
}

/// An instance's parameters.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Configuration {
    /// The last template that was applied, with its name then.
    pub template: Option<(TemplateId, String)>,
    pub wanted: Values,
    /// What the server has. A value that needs a restart comes here only with one, so that a crash cannot
    /// bring in a value that has never been tried.
    pub running: Values,
}
