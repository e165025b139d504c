/// The statement's first word, after any comments.
pub(crate) fn verb(mut statement: &str) -> &str {
    loop {
        statement = statement.trim_start_matches(|c: char| c.is_whitespace() || c == '(');
        let comment = [("/*", "*/"), ("--", "\n"), ("#", "\n")]
            .into_iter()
            .find_map(|(start, end)| statement.strip_prefix(start)?.split_once(end));
        let Some((_, rest)) = comment else { break };
        statement = rest;
    }
    let word = statement.split(|c: char| !c.is_ascii_alphabetic()).next().unwrap_or_default();
    if word.eq_ignore_ascii_case("with") { "SELECT" } else { word }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_comment_is_not_a_statements_verb() {
        assert_eq!(
            ["/* app */ -- a\n(select 1)", "WITH a AS (SELECT 1) SELECT 1", "/* open"].map(verb),
            ["select", "SELECT", ""]
        );
    }
}
