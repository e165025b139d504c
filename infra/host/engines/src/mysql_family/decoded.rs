//! Passes what the log's decoder writes on to the client that replays it.
//!
//! MySQL logs a `CREATE TABLE … SELECT` as one transaction: a `CREATE TABLE … START TRANSACTION`, and then its rows. A
//! server with no log of its own cannot replay that, so here they are committed apart. No restore stops between them.

use std::io::{self, BufRead, BufWriter, Read, Write};

const END_OF_STATEMENT: &[u8] = b"/*!*/;\n";
const OPEN_ENDING: &[u8] = b" START TRANSACTION\n";
/// Uses up the transaction's GTID. MariaDB takes these for comments.
const LEAVE_TRANSACTION: &[u8] =
    b"/*!80021 COMMIT *//*!*/;\n/*!80021 SET @@SESSION.GTID_NEXT = 'AUTOMATIC' *//*!*/;\n";
/// A line can be as long as a statement.
const LONGEST_PIECE: u64 = 64 << 10;

pub(super) fn pass_on(mut decoded: impl BufRead, client: impl Write) -> io::Result<()> {
    let mut client = BufWriter::with_capacity(256 << 10, client);
    let (mut previous, mut piece) = (Vec::new(), Vec::new());
    let (mut is_in_transaction, mut is_creating_table) = (false, false);
    while (&mut decoded).take(LONGEST_PIECE).read_until(b'\n', &mut piece)? > 0 {
        let ends_statement = piece == END_OF_STATEMENT;
        match previous.strip_suffix(OPEN_ENDING).filter(|_| is_creating_table && ends_statement) {
            Some(definition) => client.write_all(&[definition, b"\n"].concat())?,
            None => client.write_all(&previous)?,
        }
        is_in_transaction |= ends_statement && previous == b"BEGIN\n";
        is_in_transaction &= !piece.starts_with(b"SET @@SESSION.GTID_NEXT");
        if previous.ends_with(END_OF_STATEMENT) {
            is_creating_table = is_in_transaction && piece.starts_with(b"CREATE TABLE ");
            if is_creating_table {
                client.write_all(LEAVE_TRANSACTION)?;
            }
        }
        std::mem::swap(&mut previous, &mut piece);
        piece.clear();
    }
    client.write_all(&previous).and_then(|()| client.flush())
}

#[test]
fn only_a_table_that_is_created_within_a_transaction_is_taken_out_of_it() {
    let passed = |decoded: &str| {
        let mut passed = Vec::new();
        pass_on(decoded.as_bytes(), &mut passed).unwrap();
        String::from_utf8(passed).unwrap()
    };
    let (begin, table) = ("BEGIN\n/*!*/;\n", "CREATE TABLE t (\n  n int\n)");
    let leave = std::str::from_utf8(LEAVE_TRANSACTION).unwrap();
    assert_eq!(
        passed(&format!("{begin}{table} START TRANSACTION\n/*!*/;\n")),
        format!("{begin}{leave}{table}\n/*!*/;\n")
    );
    let plain = format!(
        "{begin}COMMIT/*!*/;\nSET @@SESSION.GTID_NEXT= 'a:2'/*!*/;\n{table} # START TRANSACTION\n/*!*/;\n"
    );
    assert_eq!(passed(&plain), plain);
}
