use std::io::Read;

use proptest::prelude::*;

use super::Dialect::{Mysql, Postgresql};
use super::reader::Reader;
use super::*;

pub(crate) fn pieces(text: impl Read, dialect: Dialect) -> anyhow::Result<Vec<Piece>> {
    let mut reader = Reader::new(text, dialect);
    std::iter::from_fn(|| reader.next_piece().transpose()).collect()
}

/// Each statement and command after its line, and each run of rows.
fn outline(text: &[u8], dialect: Dialect) -> anyhow::Result<Vec<(u64, String)>> {
    let mut found = Vec::<(u64, String)>::new();
    for piece in pieces(text, dialect)? {
        match (&piece, found.last_mut()) {
            (Piece::Rows(rows), Some((0, earlier))) => {
                earlier.extend(rows.iter().map(|byte| char::from(*byte)))
            }
            (Piece::Rows(rows), _) => found.push((0, rows.iter().map(|byte| char::from(*byte)).collect())),
            (Piece::Sql(one) | Piece::Command(one), _) if one.body.is_empty() => {}
            (Piece::Sql(one) | Piece::Command(one), _) => {
                found.push((one.line, String::from_utf8_lossy(one.body()).into()))
            }
        }
    }
    Ok(found)
}

#[track_caller]
fn assert_outline(text: &str, dialect: Dialect, expected: &[(u64, &str)]) {
    let found = outline(text.as_bytes(), dialect).unwrap();
    assert_eq!(Vec::from_iter(found.iter().map(|(line, body)| (*line, body.as_str()))), expected);
}

#[test]
fn postgresql_is_cut_where_psql_would() {
    let routine = "CREATE FUNCTION f() RETURNS int BEGIN ATOMIC SELECT CASE WHEN true THEN 1 END; END";
    assert_outline(
        &format!(
            "-- a; 'b\n\\connect \"x;\"\r\nSELECT 'a\\', E'\\';', \"q;\"\"\", $a$ $$; $a$ /* /* ; */ ; */;\n{routine};\n\
            COPY t (a) FROM stdin;\r\nx; '\r\n\\.x\r\n\\.\r\nCREATE RULE r AS ON INSERT TO t DO (a; b);COPY t FROM stdin;\n\\.\n\
            SET standard_conforming_strings = off; SELECT '\\';'"
        ),
        Postgresql,
        &[
            (2, "\\connect \"x;\""),
            (3, "SELECT 'a\\', E'\\';', \"q;\"\"\", $a$ $$; $a$ /* /* ; */ ; */"),
            (4, routine),
            (5, "COPY t (a) FROM stdin"),
            (0, "x; '\r\n\\.x\r\n\\.\r\n"),
            (9, "CREATE RULE r AS ON INSERT TO t DO (a; b)"),
            (9, "COPY t FROM stdin"),
            (0, "\\.\n"),
            (11, "SET standard_conforming_strings = off"),
            (11, "SELECT '\\';'"),
        ],
    );
}

#[test]
fn mysql_is_cut_where_its_client_would() {
    assert_outline(
        "/*M!999999\\- enable the sandbox mode */\n# a; '\nINSERT INTO `a;``` VALUES ('\\';', \"\\\";\", 1--2, \\N);\r\n\
        DELIMITER ;;\r\n/*!50003 CREATE*/ /*!50003 TRIGGER t BEGIN DO 1; END */;;\ndelimiter $$\nBEGIN END$$\nDELIMITER ;\n\
        /*!50003 SET sql_mode = 'NO_BACKSLASH_ESCAPES' */ ;SELECT '\\';",
        Mysql,
        &[
            (3, "INSERT INTO `a;``` VALUES ('\\';', \"\\\";\", 1--2, \\N)"),
            (4, "DELIMITER ;;"),
            (5, "/*!50003 CREATE*/ /*!50003 TRIGGER t BEGIN DO 1; END */"),
            (6, "delimiter $$"),
            (7, "BEGIN END"),
            (8, "DELIMITER ;"),
            (9, "/*!50003 SET sql_mode = 'NO_BACKSLASH_ESCAPES' */ "),
            (9, "SELECT '\\'"),
        ],
    );
}

#[test]
fn what_is_cut_short_or_could_run_a_program_is_refused_with_its_line() {
    for (text, dialect, cause) in [
        ("\nINSERT INTO t VALUES ('a", Mysql, "Line 2: a quote"),
        ("\nINSERT INTO t VALUES (1), (2", Mysql, "Line 2: the input ends"),
        ("\nDELIMITER\n", Mysql, "Line 2: that cannot be a delimiter"),
        ("DO 1\n\\! id\n;", Mysql, "Line 2: a statement holds a command"),
        ("SELECT 1\n\\g |id\n", Postgresql, "Line 2: a statement holds a command"),
        ("\nCOPY t FROM stdin;\n1\n2\n", Postgresql, "Line 2: the input ends"),
        ("\nCOPY t FROM stdin; \\! id\n\\.\n", Postgresql, "Line 2: nothing may follow"),
    ] {
        let error = pieces(text.as_bytes(), dialect).unwrap_err().to_string();
        assert!(error.starts_with(cause), "{text:?}: {error}");
    }
}

#[test]
fn rows_pass_in_chunks_of_a_bounded_size() {
    let rows = std::io::repeat(b'x').take(8 << 20);
    let found = pieces(b"COPY t FROM stdin;\n".chain(rows).chain(&b"\n\\.\n"[..]), Postgresql).unwrap();
    assert!(found.iter().all(|piece| piece.bytes().len() < 200 << 10));
}

/// Whatever means something to the reader, in any order.
fn fragments() -> impl Strategy<Value = Vec<u8>> {
    let known =
        "; ;; ' '' \" ` \\ \\. \\N $$ $a$ $ -- # /* */ /*! /*M!1 ( ) E' // x é BEGIN END CASE".split(' ');
    let longer = [
        "\n",
        "\r\n",
        " ",
        "COPY t FROM stdin;\n",
        "\n\\.\n",
        "DELIMITER ",
        "CREATE FUNCTION ",
        "SET sql_mode ",
    ];
    let fragment = prop_oneof![
        20 => proptest::sample::select(Vec::from_iter(known.chain(longer))).prop_map(|text| text.as_bytes().to_vec()),
        1 => any::<u8>().prop_map(|byte| vec![byte]),
    ];
    proptest::collection::vec(fragment, 0..40).prop_map(|parts| parts.concat())
}

fn dialects() -> impl Strategy<Value = Dialect> {
    proptest::sample::select(vec![Postgresql, Mysql])
}

proptest! {
    #[test]
    fn the_pieces_of_any_input_are_that_input(text in fragments(), dialect in dialects()) {
        for piece in pieces(&text[..], dialect).iter().flatten() {
            if let Piece::Sql(statement) = piece {
                let edit = Edit::new(statement);
                (0..=edit.len()).for_each(|place| drop(edit.name(place)));
                prop_assert_eq!(edit.result(), statement.body());
            }
        }
        if let Ok(found) = pieces(&text[..], dialect) {
            prop_assert_eq!(Vec::from_iter(found.iter().map(Piece::bytes)).concat(), text);
        }
    }

    #[test]
    fn it_does_not_matter_where_a_read_ends(text in fragments(), dialect in dialects(), before_the_end in 0..200usize) {
        let padding = format!("/*{}*/", "-".repeat((64 << 10) - before_the_end - 4));
        let [alone, padded] = [&[][..], padding.as_bytes()].map(|start| outline(&[start, &text].concat(), dialect).map_err(|error| error.to_string()));
        prop_assert_eq!(alone, padded);
    }

    #[test]
    fn a_value_is_never_taken_for_a_statement(value in fragments()) {
        let value = String::from_utf8_lossy(&value);
        let standard = format!("'{}'", value.replace('\'', "''"));
        let escaped = format!("'{}'", value.replace('\\', "\\\\").replace('\'', "\\'"));
        for (dialect, literal) in [(Postgresql, standard), (Postgresql, format!("E{escaped}")), (Mysql, escaped)] {
            let statement = format!("INSERT INTO t VALUES ({literal})");
            let found = outline(format!("{statement};DO 1;").as_bytes(), dialect).unwrap();
            prop_assert_eq!(Vec::from_iter(found.into_iter().map(|(_, body)| body)), [statement, "DO 1".into()]);
        }
    }
}
