//! The least of each engine's lexical rules that it takes to tell SQL from what is quoted in it.

use memchr::{memchr, memchr2, memmem};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Dialect {
    Postgresql,
    Mysql,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Syntax {
    pub(super) dialect: Dialect,
    /// In an ordinary string. A dump can change that.
    pub(super) backslash_escapes: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Kind {
    /// White space or a comment.
    Blank,
    /// Either end of MySQL's `/*!80000 … */`, which holds SQL.
    VersionMark,
    Word,
    QuotedName,
    Text,
    Symbol,
}

impl Syntax {
    pub(super) fn usual(dialect: Dialect) -> Self {
        Self { dialect, backslash_escapes: dialect == Dialect::Mysql }
    }

    /// The kind and the length of the first token. With `None`, it does not end within `text`.
    pub(super) fn scan(self, text: &[u8]) -> Option<(Kind, usize)> {
        let run_of = |from: usize, belongs: fn(&u8) -> bool| {
            from + text[from..].iter().take_while(|byte| belongs(byte)).count()
        };
        let rest_of_line = || (Kind::Blank, memchr(b'\n', text).unwrap_or(text.len()));
        Some(match (self.dialect, text) {
            (_, []) => return None,
            (_, [first, ..]) if first.is_ascii_whitespace() => {
                (Kind::Blank, run_of(0, u8::is_ascii_whitespace))
            }
            (_, [b'\'', ..]) => (Kind::Text, quoted(text, self.backslash_escapes)?),

            (Dialect::Postgresql, [b'-', b'-', ..]) => rest_of_line(),
            (Dialect::Postgresql, [b'/', b'*', ..]) => (Kind::Blank, nested_comment(text)?),
            (Dialect::Postgresql, [b'"', ..]) => (Kind::QuotedName, quoted(text, false)?),
            (Dialect::Postgresql, [b'E' | b'e', b'\'', ..]) => (Kind::Text, 1 + quoted(&text[1..], true)?),
            (Dialect::Postgresql, [b'$', ..]) => match dollar_tag(text) {
                Some(tag) => (Kind::Text, 2 * tag.len() + memmem::find(&text[tag.len()..], tag)?),
                None => (Kind::Symbol, 1),
            },

            (Dialect::Mysql, [b'#', ..] | [b'-', b'-'] | [b'-', b'-', ..=b' ', ..]) => rest_of_line(),
            (Dialect::Mysql, [b'/', b'*', b'M', b'!', ..]) if !text.starts_with(SANDBOX) => {
                (Kind::VersionMark, run_of(4, u8::is_ascii_digit))
            }
            (Dialect::Mysql, [b'/', b'*', b'!', ..]) if !text[3..].starts_with(&SANDBOX[4..]) => {
                (Kind::VersionMark, run_of(3, u8::is_ascii_digit))
            }
            (Dialect::Mysql, [b'/', b'*', ..]) => (Kind::Blank, 4 + memmem::find(&text[2..], b"*/")?),
            (Dialect::Mysql, [b'*', b'/', rest @ ..]) if rest.first() != Some(&b'*') => {
                (Kind::VersionMark, 2)
            }
            (Dialect::Mysql, [b'"', ..]) => (Kind::Text, quoted(text, self.backslash_escapes)?),
            (Dialect::Mysql, [b'`', ..]) => (Kind::QuotedName, quoted(text, false)?),
            (Dialect::Mysql, [b'\\', b'N', ..]) => (Kind::Word, 2),

            (_, [first, ..]) if is_in_word(first) => (Kind::Word, run_of(0, is_in_word)),
            _ => (Kind::Symbol, 1),
        })
    }
}

/// MariaDB's dumps begin with this command to its own client, which MySQL's does not know.
const SANDBOX: &[u8] = b"/*M!999999\\-";

fn is_in_word(byte: &u8) -> bool {
    byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'$' | 0x80..)
}

fn quoted(text: &[u8], backslash_escapes: bool) -> Option<usize> {
    let (quote, mut at) = (*text.first()?, 1);
    loop {
        at += memchr2(quote, if backslash_escapes { b'\\' } else { quote }, text.get(at..)?)?;
        if text[at] == quote && text.get(at + 1) != Some(&quote) {
            return Some(at + 1);
        }
        at += 2;
    }
}

fn nested_comment(text: &[u8]) -> Option<usize> {
    let (mut depth, mut at) = (1, 2);
    while depth > 0 {
        (depth, at) = match text.get(at..at + 2)? {
            b"/*" => (depth + 1, at + 2),
            b"*/" => (depth - 1, at + 2),
            _ => (depth, at + 1),
        };
    }
    Some(at)
}

/// `$$` or `$name$`, with both of its signs.
fn dollar_tag(text: &[u8]) -> Option<&[u8]> {
    let length = text[1..].iter().take(64).take_while(|byte| is_in_word(byte) && **byte != b'$').count();
    let tag = text.get(..length + 2).filter(|tag| tag.ends_with(b"$"))?;
    (!tag[1].is_ascii_digit()).then_some(tag)
}
