use crate::engine::mysql_family::{BILLION, ISOLATION, MB};
use crate::parameters::Range::{Boolean, Float, Integer, List, OneOf};
use crate::parameters::Usual::{Is, Lean, Memory};
use crate::parameters::{Parameter, at_start, live};

#[rustfmt::skip]
const SQL_MODES: &[&str] = &[
    "ALLOW_INVALID_DATES", "ANSI_QUOTES", "ERROR_FOR_DIVISION_BY_ZERO", "HIGH_NOT_PRECEDENCE", "IGNORE_SPACE",
    "NO_AUTO_VALUE_ON_ZERO", "NO_BACKSLASH_ESCAPES", "NO_DIR_IN_CREATE", "NO_ENGINE_SUBSTITUTION",
    "NO_UNSIGNED_SUBTRACTION", "NO_ZERO_DATE", "NO_ZERO_IN_DATE", "ONLY_FULL_GROUP_BY", "PIPES_AS_CONCAT",
    "REAL_AS_FLOAT", "STRICT_ALL_TABLES", "STRICT_TRANS_TABLES", "TIME_TRUNCATE_FRACTIONAL",
];
const USUAL_MODES: &str = "ERROR_FOR_DIVISION_BY_ZERO,NO_ENGINE_SUBSTITUTION,NO_ZERO_DATE,NO_ZERO_IN_DATE,\
    ONLY_FULL_GROUP_BY,STRICT_TRANS_TABLES";

/// The server itself takes some 130 MB more than MariaDB's does.
const fn cache_bytes(memory_mb: u64) -> u64 {
    (memory_mb / 2).saturating_sub(128) << 20
}

#[rustfmt::skip]
pub(super) const CATALOG: &[Parameter] = &[
    live("binlog_row_metadata", OneOf(&["MINIMAL", "FULL"]), Is("MINIMAL"), "With FULL, change streams get the names of columns."),
    live("binlog_rows_query_log_events", Boolean, Is("OFF"), "Whether the binary log has each statement's text beside its rows."),
    live("cte_max_recursion_depth", Integer(0, 10_000_000), Is("1000"), "The most rounds of a recursive query."),
    live("information_schema_stats_expiry", Integer(0, 31_536_000), Is("86400"), "Seconds for which the listed sizes of tables are cached."),
    live("innodb_adaptive_max_sleep_delay", Integer(0, 1_000_000), Is("150000"), "The most microseconds that a thread sleeps for its turn."),
    at_start("innodb_autoinc_lock_mode", Integer(0, 2), Is("2"), "How AUTO_INCREMENT values are handed out. With 2, no statement waits for another."),
    at_start("innodb_buffer_pool_size", Integer(16 * MB, 16384 * MB), Memory(cache_bytes, 1), "The cache, in bytes. It is rounded up to whole chunks of 16 MB."),
    live("innodb_change_buffer_max_size", Integer(0, 50), Is("25"), "The percentage of the cache for deferred changes to indexes."),
    live("innodb_flush_neighbors", Integer(0, 2), Is("0"), "Whether a page's neighbours are written along with it."),
    live("innodb_io_capacity", Integer(100, 1_000_000), Is("10000"), "Disk operations a second for work in the background."),
    live("innodb_io_capacity_max", Integer(100, 1_000_000), Is("20000"), "The same, when that work has fallen behind."),
    live("innodb_log_write_ahead_size", Integer(512, 16384), Is("8192"), "Bytes in each write to the redo log. It is rounded to a power of two."),
    live("innodb_lru_scan_depth", Integer(100, 100_000), Is("1024"), "Pages that are kept free in the cache."),
    live("innodb_max_dirty_pages_pct_lwm", Float(0.0, 99.0), Is("10"), "The percentage of unwritten pages from which flushing begins."),
    live("innodb_max_undo_log_size", Integer(10 * MB, 16384 * MB), Is("1073741824"), "Bytes from which an undo file is shrunk."),
    at_start("innodb_purge_threads", Integer(1, 32), Is("1"), "Threads that remove old versions of rows."),
    live("innodb_redo_log_capacity", Integer(32 * MB, 16384 * MB), Is("104857600"), "The redo log's share of the volume, in bytes."),
    live("innodb_rollback_segments", Integer(1, 128), Is("128"), "Rollback segments in each undo file."),
    live("innodb_spin_wait_delay", Integer(0, 1000), Is("6"), "The longest pause between two looks at a latch."),
    at_start("innodb_sync_array_size", Integer(1, 1024), Is("1"), "Lists of threads that wait for a latch."),
    live("innodb_thread_concurrency", Integer(0, 1000), Is("0"), "Threads inside InnoDB at once. 0 is any number."),
    live("innodb_undo_log_truncate", Boolean, Is("ON"), "Whether large undo files are shrunk."),
    live("log_slow_admin_statements", Boolean, Is("OFF"), "Whether slow changes to tables go to the slow log."),
    live("max_error_count", Integer(1, 65535), Is("1024"), "Warnings that are kept of one statement."),
    live("max_execution_time", Integer(0, 86_400_000), Is("0"), "Milliseconds until a SELECT is stopped. 0 is never."),
    at_start("ngram_token_size", Integer(1, 10), Is("2"), "Characters in each token of an n-gram index."),
    live("optimizer_prune_level", Integer(0, 1), Is("1"), "Whether the planner gives up early on poor plans."),
    at_start("performance_schema", Boolean, Lean(1024), "Unless it is set, only statements and locks are measured. ON measures all, in about 230 MB."),
    live("range_optimizer_max_mem_size", Integer(0, BILLION), Is("8388608"), "Bytes for planning ranges. 0 is any number."),
    live("regexp_time_limit", Integer(0, BILLION), Is("32"), "Steps that a regular expression may take. 0 is any number."),
    live("sort_buffer_size", Integer(32768, 64 * MB), Is("262144"), "Bytes for each sort."),
    live("sql_mode", List(SQL_MODES), Is(USUAL_MODES), "How strictly SQL is read."),
    live("sql_require_primary_key", Boolean, Is("OFF"), "Whether new tables must have a primary key."),
    live("table_definition_cache", Integer(400, 65536), Is("1400"), "Definitions of tables that are cached."),
    live("thread_cache_size", Integer(0, 256), Is("9"), "Threads that wait for the next connections."),
    live("transaction_isolation", OneOf(ISOLATION), Is("REPEATABLE-READ"), "The default isolation of transactions."),
];
