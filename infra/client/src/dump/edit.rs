//! Looks at a statement word by word, and changes words. A place is the number of a token, where blanks do not count.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::ops::Range;

use super::reader::Statement;
use super::token::{Dialect, Kind};

/// Of a statement that holds rows, only as many tokens as name its table are looked at.
const HEAD_OF_DATA: usize = 8;

pub(crate) struct Edit<'a> {
    pub(crate) statement: &'a Statement,
    tokens: Vec<(Kind, Range<usize>)>,
    replacements: BTreeMap<usize, String>,
    before: Vec<u8>,
    after: String,
}

impl<'a> Edit<'a> {
    pub(crate) fn new(statement: &'a Statement) -> Self {
        let mut edit = Self {
            statement,
            tokens: Vec::new(),
            replacements: BTreeMap::new(),
            before: Vec::new(),
            after: String::new(),
        };
        let mut at = 0;
        while let Some((kind, length)) = statement.syntax.scan(&statement.body()[at..]) {
            if !matches!(kind, Kind::Blank | Kind::VersionMark) {
                edit.tokens.push((kind, at..at + length));
                if edit.len() == HEAD_OF_DATA && edit.holds_rows() {
                    break;
                }
            }
            at += length;
        }
        edit
    }

    pub(crate) fn holds_rows(&self) -> bool {
        self.begins_with_any(&["INSERT", "REPLACE"])
    }

    pub(crate) fn len(&self) -> usize {
        self.tokens.len()
    }

    /// As it is written. Past the end, it is empty.
    pub(crate) fn raw(&self, place: usize) -> &'a [u8] {
        self.tokens.get(place).map_or(&[], |(_, range)| &self.statement.body()[range.clone()])
    }

    /// Whether these words or symbols, with spaces between, stand there unquoted.
    pub(crate) fn has(&self, place: usize, words: &str) -> bool {
        words
            .split(' ')
            .zip(place..)
            .all(|(word, place)| self.raw(place).eq_ignore_ascii_case(word.as_bytes()))
    }

    pub(crate) fn begins_with_any(&self, choices: &[&str]) -> bool {
        choices.iter().any(|words| self.has(0, words))
    }

    /// Each place at which the words begin.
    pub(crate) fn places_of(&self, words: &str) -> Vec<usize> {
        (0..self.len()).filter(|place| self.has(*place, words)).collect()
    }

    /// The place after the first such words.
    pub(crate) fn after(&self, words: &str) -> Option<usize> {
        (0..self.len()).find(|place| self.has(*place, words)).map(|place| place + words.split(' ').count())
    }

    /// The place after the words, if they stand at this one.
    pub(crate) fn skip(&self, place: usize, words: &str) -> usize {
        if self.has(place, words) { place + words.split(' ').count() } else { place }
    }

    pub(crate) fn is_text(&self, place: usize) -> bool {
        self.tokens.get(place).is_some_and(|(kind, _)| *kind == Kind::Text)
    }

    /// What a word or a quoted token says. Backslashes are left as they are.
    pub(crate) fn name(&self, place: usize) -> Option<String> {
        let text = String::from_utf8_lossy(self.raw(place));
        match self.tokens.get(place)?.0 {
            Kind::Word if self.statement.syntax.dialect == Dialect::Postgresql => {
                Some(text.to_ascii_lowercase())
            }
            Kind::Word => Some(text.into_owned()),
            Kind::QuotedName | Kind::Text => {
                let quote = text.get(..1).filter(|quote| ["'", "\"", "`"].contains(quote))?;
                Some(text.get(1..text.len() - 1)?.replace(&quote.repeat(2), quote))
            }
            _ => None,
        }
    }

    pub(crate) fn replace(&mut self, place: usize, text: impl Into<String>) {
        self.replacements.insert(place, text.into());
    }

    pub(crate) fn remove(&mut self, places: Range<usize>) {
        places.for_each(|place| self.replace(place, ""));
    }

    /// Adds a statement of PostgreSQL's, on the same line.
    pub(crate) fn precede_with(&mut self, statement: impl AsRef<[u8]>) {
        self.before.extend([statement.as_ref(), b"; "].concat());
    }

    pub(crate) fn follow_with(&mut self, statement: &str) {
        self.after.extend(["\n; ", statement]);
    }

    /// The body, as it has been changed.
    pub(crate) fn result(&self) -> Cow<'a, [u8]> {
        let body = self.statement.body();
        if self.replacements.is_empty() && self.before.is_empty() && self.after.is_empty() {
            return body.into();
        }
        let (mut result, mut copied) = (self.before.clone(), 0);
        for (range, text) in
            self.replacements.iter().filter_map(|(place, text)| Some((&self.tokens.get(*place)?.1, text)))
        {
            result.extend([&body[copied..range.start], text.as_bytes()].concat());
            copied = range.end;
        }
        [&result, &body[copied..], self.after.as_bytes()].concat().into()
    }
}
