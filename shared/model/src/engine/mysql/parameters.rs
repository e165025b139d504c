use crate::engine::mysql_family::{ISOLATION, MB};
use crate::parameters::Range::{Boolean, Integer, List, OneOf};
use crate::parameters::Usual::{Is, Memory, OffAndNeeds};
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
    live("cte_max_recursion_depth", Integer(0, 10_000_000), Is("1000"), "The most rounds of a recursive query."),
    at_start("innodb_buffer_pool_size", Integer(16 * MB, 16384 * MB), Memory(cache_bytes, 1), "The cache, in bytes. It is rounded up to whole chunks of 16 MB."),
    live("innodb_redo_log_capacity", Integer(32 * MB, 16384 * MB), Is("104857600"), "The redo log's share of the volume, in bytes."),
    live("max_execution_time", Integer(0, 86_400_000), Is("0"), "Milliseconds until a SELECT is stopped. 0 is never."),
    at_start("performance_schema", Boolean, OffAndNeeds(1024), "Whether the server measures itself. That takes about 230 MB."),
    live("sort_buffer_size", Integer(32768, 64 * MB), Is("262144"), "Bytes for each sort."),
    live("sql_mode", List(SQL_MODES), Is(USUAL_MODES), "How strictly SQL is read."),
    live("transaction_isolation", OneOf(ISOLATION), Is("REPEATABLE-READ"), "The default isolation of transactions."),
];
