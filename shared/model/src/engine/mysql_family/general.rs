use super::{BILLION, MB};
use crate::parameters::Range::{Boolean, Float, Integer, Name, OneOf};
use crate::parameters::Usual::{Is, Sized};
use crate::parameters::{Parameter, at_start, live};

const YEAR: i64 = 31_536_000;
const CHARACTER_SETS: &[&str] = &["utf8mb4", "utf8", "latin1", "gbk", "ascii"];
pub(crate) const ISOLATION: &[&str] =
    &["READ-UNCOMMITTED", "READ-COMMITTED", "REPEATABLE-READ", "SERIALIZABLE"];

#[rustfmt::skip]
pub(crate) const GENERAL: &[Parameter] = &[
    live("auto_increment_increment", Integer(1, 65535), Is("1"), "The step between AUTO_INCREMENT values."),
    live("auto_increment_offset", Integer(1, 65535), Is("1"), "Where AUTO_INCREMENT values start."),
    live("autocommit", Boolean, Is("ON"), "Whether each statement commits by itself."),
    at_start("back_log", Integer(1, 65535), Is("80"), "Connections that may wait to be accepted."),
    live("binlog_cache_size", Integer(4096, 64 * MB), Is("32768"), "Bytes of a transaction's log that stay in memory."),
    live("binlog_retention_hours", Integer(0, 168), Is("1"), "How long the binary log is kept for change streams. It takes a tenth of the volume at most."),
    live("bulk_insert_buffer_size", Integer(0, 256 * MB), Is("8388608"), "Bytes for each bulk insert into MyISAM."),
    live("character_set_client", OneOf(CHARACTER_SETS), Is("utf8mb4"), "For the statements of a client that names none."),
    live("character_set_connection", OneOf(CHARACTER_SETS), Is("utf8mb4"), "For the literals of a client that names none."),
    live("character_set_database", OneOf(CHARACTER_SETS), Is("utf8mb4"), "For a session that is in no database."),
    live("character_set_filesystem", OneOf(&["binary", "utf8mb4", "utf8", "latin1"]), Is("binary"), "For the names of files in statements."),
    live("character_set_results", OneOf(CHARACTER_SETS), Is("utf8mb4"), "For the replies to a client that names none."),
    live("character_set_server", OneOf(CHARACTER_SETS), Is("utf8mb4"), "For databases made in SQL."),
    live("collation_connection", Name, Is(""), "One of character_set_connection's. Empty is its default one."),
    live("collation_database", Name, Is(""), "One of character_set_database's. Empty is its default one."),
    live("collation_server", Name, Is(""), "One of character_set_server's. Empty is its default one."),
    live("connect_timeout", Integer(2, 3600), Is("10"), "Seconds for a client to log in."),
    live("default_week_format", Integer(0, 7), Is("0"), "The mode of WEEK()."),
    live("div_precision_increment", Integer(0, 30), Is("4"), "Decimal places that a division adds."),
    live("eq_range_index_dive_limit", Integer(0, BILLION), Is("200"), "Values in an IN list from which the planner goes by statistics."),
    live("event_scheduler", Boolean, Is("ON"), "Whether scheduled events run."),
    live("explicit_defaults_for_timestamp", Boolean, Is("ON"), "Whether TIMESTAMP columns get only the defaults that they declare."),
    live("group_concat_max_len", Integer(4, 1024 * MB), Is("1048576"), "The longest result of GROUP_CONCAT, in bytes."),
    live("interactive_timeout", Integer(1, YEAR), Is("28800"), "Seconds until an idle interactive session is closed."),
    live("join_buffer_size", Integer(128, 64 * MB), Is("262144"), "Bytes for each join without an index."),
    live("key_buffer_size", Integer(MB, 256 * MB), Is("8388608"), "The cache of MyISAM's indexes, in bytes."),
    live("local_infile", Boolean, Is("ON"), "Whether clients can use LOAD DATA LOCAL."),
    live("lock_wait_timeout", Integer(1, YEAR), Is("86400"), "Seconds to wait for a table's lock."),
    live("log_queries_not_using_indexes", Boolean, Is("OFF"), "Whether full scans go to the slow log."),
    live("long_query_time", Float(0.0, 3600.0), Is("1"), "Seconds after which a statement goes to the slow log."),
    live("max_allowed_packet", Integer(MB, 1024 * MB), Is("67108864"), "The largest statement or row, in bytes."),
    live("max_connect_errors", Integer(1, BILLION), Is("100"), "Broken connections from one address until it is blocked."),
    live("max_connections", Integer(10, 10_000), Sized(|mb| mb / 5), "Sessions at once."),
    at_start("max_digest_length", Integer(0, 8192), Is("1024"), "Bytes of a statement that its digest covers."),
    live("max_heap_table_size", Integer(16384, 1024 * MB), Is("16777216"), "The largest MEMORY table, in bytes."),
    live("max_prepared_stmt_count", Integer(1024, MB), Is("16382"), "Prepared statements in all sessions."),
    live("max_sort_length", Integer(64, 8 * MB), Is("1024"), "Bytes of each value that a sort compares."),
    live("max_sp_recursion_depth", Integer(0, 255), Is("0"), "How deep a procedure may call itself."),
    live("min_examined_row_limit", Integer(0, BILLION), Is("0"), "Rows that a statement must read to count as slow."),
    live("myisam_sort_buffer_size", Integer(4096, 256 * MB), Is("8388608"), "Bytes for building a MyISAM index."),
    live("net_buffer_length", Integer(1024, MB), Is("16384"), "Bytes that each connection's buffer begins with."),
    live("net_read_timeout", Integer(1, YEAR), Is("30"), "Seconds to wait for the rest of a request."),
    live("net_write_timeout", Integer(1, YEAR), Is("60"), "Seconds to wait for a client to take a reply."),
    live("optimizer_search_depth", Integer(0, 62), Is("62"), "Tables that the planner looks ahead. With 0 it chooses."),
    live("read_buffer_size", Integer(8192, 64 * MB), Is("131072"), "Bytes for each scan of a table."),
    live("read_rnd_buffer_size", Integer(1, 64 * MB), Is("262144"), "Bytes for reading rows in a sort's order."),
    live("slow_query_log", Boolean, Is("ON"), "Whether the slow log is written."),
    live("table_open_cache", Integer(10, 16384), Is("2000"), "Tables that are kept open."),
    live("time_zone", Name, Is(""), "Such as Europe/Berlin. Empty is the zone that the instance was created with."),
    live("tmp_table_size", Integer(16384, 1024 * MB), Is("16777216"), "Bytes until a temporary table moves to disk."),
    live("wait_timeout", Integer(1, YEAR), Is("28800"), "Seconds until an idle session is closed."),
];
