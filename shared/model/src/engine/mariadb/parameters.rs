use crate::engine::mysql_family::{BILLION, ISOLATION, MB};
use crate::parameters::Range::{Boolean, Float, Integer, List, OneOf};
use crate::parameters::Usual::{Is, Lean, Memory};
use crate::parameters::{Parameter, at_start, live};

const SQL_MODES: &[&str] = &[
    "ALLOW_INVALID_DATES",
    "ANSI_QUOTES",
    "ERROR_FOR_DIVISION_BY_ZERO",
    "HIGH_NOT_PRECEDENCE",
    "IGNORE_SPACE",
    "NO_AUTO_CREATE_USER",
    "NO_AUTO_VALUE_ON_ZERO",
    "NO_BACKSLASH_ESCAPES",
    "NO_ENGINE_SUBSTITUTION",
    "NO_UNSIGNED_SUBTRACTION",
    "NO_ZERO_DATE",
    "NO_ZERO_IN_DATE",
    "ONLY_FULL_GROUP_BY",
    "PIPES_AS_CONCAT",
    "REAL_AS_FLOAT",
    "STRICT_ALL_TABLES",
    "STRICT_TRANS_TABLES",
];
const USUAL_MODES: &str =
    "ERROR_FOR_DIVISION_BY_ZERO,NO_AUTO_CREATE_USER,NO_ENGINE_SUBSTITUTION,STRICT_TRANS_TABLES";

#[rustfmt::skip]
pub(super) const CATALOG: &[Parameter] = &[
    live("binlog_annotate_row_events", Boolean, Is("ON"), "Whether the binary log has each statement's text beside its rows."),
    live("binlog_row_metadata", OneOf(&["NO_LOG", "MINIMAL", "FULL"]), Is("NO_LOG"), "With FULL, change streams get the names of columns."),
    at_start("ft_min_word_len", Integer(1, 84), Is("4"), "The shortest word in a MyISAM full-text index. After a change, repair such tables."),
    live("idle_transaction_timeout", Integer(0, 31_536_000), Is("0"), "Seconds until an idle transaction is ended. 0 is never."),
    at_start("innodb_autoinc_lock_mode", Integer(0, 2), Is("1"), "How AUTO_INCREMENT values are handed out. With 2, no statement waits for another."),
    at_start("innodb_buffer_pool_size", Integer(16 * MB, 16384 * MB), Memory(|mb| mb << 19, 1), "The cache, in bytes."),
    live("innodb_flush_neighbors", Integer(0, 2), Is("1"), "Whether a page's neighbours are written along with it."),
    live("innodb_io_capacity", Integer(100, 1_000_000), Is("200"), "Disk operations a second for work in the background."),
    live("innodb_io_capacity_max", Integer(100, 1_000_000), Is("2000"), "The same, when that work has fallen behind."),
    at_start("innodb_log_file_size", Integer(32 * MB, 4096 * MB), Is("100663296"), "The redo log's share of the volume, in bytes."),
    live("innodb_lru_scan_depth", Integer(100, 100_000), Is("1536"), "Pages that are kept free in the cache."),
    live("innodb_max_dirty_pages_pct_lwm", Float(0.0, 99.0), Is("0"), "The percentage of unwritten pages from which flushing begins."),
    at_start("innodb_purge_threads", Integer(1, 32), Is("4"), "Threads that remove old versions of rows."),
    live("innodb_spin_wait_delay", Integer(0, 1000), Is("4"), "The longest pause between two looks at a latch."),
    live("log_slow_admin_statements", Boolean, Is("ON"), "Whether slow changes to tables go to the slow log."),
    live("max_error_count", Integer(1, 65535), Is("64"), "Warnings that are kept of one statement."),
    live("max_recursive_iterations", Integer(0, BILLION), Is("1000"), "The most rounds of a recursive query."),
    live("max_statement_time", Float(0.0, 86400.0), Is("0"), "Seconds until a statement is stopped. 0 is never."),
    live("optimizer_prune_level", Integer(0, 2), Is("2"), "How early the planner gives up on a plan."),
    at_start("performance_schema", Boolean, Lean(0), "Unless it is set, only statements and locks are measured. ON measures all, in about 100 MB."),
    live("sort_buffer_size", Integer(1024, 64 * MB), Is("2097152"), "Bytes for each sort."),
    live("sql_mode", List(SQL_MODES), Is(USUAL_MODES), "How strictly SQL is read."),
    live("table_definition_cache", Integer(400, 65536), Is("400"), "Definitions of tables that are cached."),
    live("thread_cache_size", Integer(0, 256), Is("100"), "Threads that wait for the next connections."),
    live("tx_isolation", OneOf(ISOLATION), Is("REPEATABLE-READ"), "The default isolation of transactions."),
    live("userstat", Boolean, Is("OFF"), "Whether the use of each table, index and account is counted."),
];
