//! What MySQL and MariaDB have in common.

use crate::parameters::Range::{Boolean, Float, Integer, OneOf};
use crate::parameters::Usual::{Is, Sized};
use crate::parameters::{Parameter, at_start, live};

pub(super) const MB: i64 = 1 << 20;
const YEAR: i64 = 31_536_000;
pub(super) const ISOLATION: &[&str] =
    &["READ-UNCOMMITTED", "READ-COMMITTED", "REPEATABLE-READ", "SERIALIZABLE"];

#[rustfmt::skip]
pub(super) const PARAMETERS: &[Parameter] = &[
    live("auto_increment_increment", Integer(1, 65535), Is("1"), "The step between AUTO_INCREMENT values."),
    live("auto_increment_offset", Integer(1, 65535), Is("1"), "Where AUTO_INCREMENT values start."),
    live("autocommit", Boolean, Is("ON"), "Whether each statement commits by itself."),
    at_start("back_log", Integer(1, 65535), Is("80"), "Connections that may wait to be accepted."),
    live("character_set_server", OneOf(&["utf8mb4", "utf8", "latin1", "gbk", "ascii"]), Is("utf8mb4"), "For databases made in SQL."),
    live("connect_timeout", Integer(2, 3600), Is("10"), "Seconds for a client to log in."),
    live("event_scheduler", Boolean, Is("OFF"), "Whether scheduled events run."),
    live("group_concat_max_len", Integer(4, 1024 * MB), Is("1048576"), "The longest result of GROUP_CONCAT, in bytes."),
    live("innodb_flush_log_at_trx_commit", Integer(0, 2), Is("1"), "With any but 1, a crash can lose a second of commits."),
    at_start("innodb_ft_min_token_size", Integer(1, 16), Is("3"), "The shortest word in an InnoDB full-text index."),
    live("innodb_lock_wait_timeout", Integer(1, 100_000_000), Is("50"), "Seconds to wait for a row's lock."),
    at_start("innodb_log_buffer_size", Integer(2 * MB, 64 * MB), Is("16777216"), "The redo log's buffer, in bytes."),
    live("innodb_print_all_deadlocks", Boolean, Is("OFF"), "Whether deadlocks go to the error log."),
    live("innodb_strict_mode", Boolean, Is("ON"), "Whether doubtful table options are errors."),
    live("interactive_timeout", Integer(1, YEAR), Is("28800"), "Seconds until an idle interactive session is closed."),
    live("join_buffer_size", Integer(128, 64 * MB), Is("262144"), "Bytes for each join without an index."),
    live("lock_wait_timeout", Integer(1, YEAR), Is("86400"), "Seconds to wait for a table's lock."),
    live("log_queries_not_using_indexes", Boolean, Is("OFF"), "Whether full scans go to the slow log."),
    live("long_query_time", Float(0.0, 3600.0), Is("1"), "Seconds after which a statement goes to the slow log."),
    live("max_allowed_packet", Integer(MB, 1024 * MB), Is("67108864"), "The largest statement or row, in bytes."),
    live("max_connections", Integer(10, 10_000), Sized(|mb| mb / 5), "Sessions at once."),
    live("max_heap_table_size", Integer(16384, 1024 * MB), Is("16777216"), "The largest MEMORY table, in bytes."),
    live("net_read_timeout", Integer(1, YEAR), Is("30"), "Seconds to wait for the rest of a request."),
    live("net_write_timeout", Integer(1, YEAR), Is("60"), "Seconds to wait for a client to take a reply."),
    live("slow_query_log", Boolean, Is("ON"), "Whether the slow log is written."),
    live("table_open_cache", Integer(10, 16384), Is("2000"), "Tables that are kept open."),
    live("tmp_table_size", Integer(16384, 1024 * MB), Is("16777216"), "Bytes until a temporary table moves to disk."),
    live("wait_timeout", Integer(1, YEAR), Is("28800"), "Seconds until an idle session is closed."),
];

/// A database is a directory among the engine's own files, whose names begin with the `reserved` prefixes.
pub(super) fn flaw_of_directory_name(name: &str, reserved: &[&str]) -> Option<&'static str> {
    // The directory's name has 255 bytes, and spells unusual characters in up to five.
    let unusual = name.chars().filter(|c| !c.is_ascii_alphanumeric() && *c != '_').count();
    if name.chars().count() + 4 * unusual > 255 {
        return Some("has too many characters other than ASCII letters and digits for the engine to store");
    }
    let is_reserved = reserved.iter().any(|prefix| name.starts_with(prefix));
    is_reserved.then_some("is reserved, since the engine's own files begin like that")
}
