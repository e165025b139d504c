use crate::engine::mysql_family::{ISOLATION, MB};
use crate::parameters::Range::{Float, Integer, List, OneOf};
use crate::parameters::Usual::{Is, Memory};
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
    at_start("ft_min_word_len", Integer(1, 84), Is("4"), "The shortest word in a MyISAM full-text index. After a change, repair such tables."),
    at_start("innodb_buffer_pool_size", Integer(16 * MB, 16384 * MB), Memory(|mb| mb << 19, 1), "The cache, in bytes."),
    live("max_statement_time", Float(0.0, 86400.0), Is("0"), "Seconds until a statement is stopped. 0 is never."),
    live("sort_buffer_size", Integer(1024, 64 * MB), Is("2097152"), "Bytes for each sort."),
    live("sql_mode", List(SQL_MODES), Is(USUAL_MODES), "How strictly SQL is read."),
    live("tx_isolation", OneOf(ISOLATION), Is("REPEATABLE-READ"), "The default isolation of transactions."),
];
