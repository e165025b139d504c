use std::collections::HashMap;

use wellhouse_model::metrics::Measure::{self, *};

use crate::Reading;

const LEVELS: [(Measure, &str); 3] = [
    (Connections, "Threads_connected"),
    (ActiveConnections, "Threads_running"),
    (DiskTemporaryTables, "Created_tmp_disk_tables"),
];

const TOTALS: [(Measure, &str); 24] = [
    (BytesIn, "Bytes_received"),
    (BytesOut, "Bytes_sent"),
    (Queries, "Queries"),
    (InnodbBytesRead, "Innodb_data_read"),
    (InnodbBytesWritten, "Innodb_data_written"),
    (InnodbReads, "Innodb_data_reads"),
    (InnodbWrites, "Innodb_data_writes"),
    (LogWriteRequests, "Innodb_log_write_requests"),
    (LogWrites, "Innodb_log_writes"),
    (KeyWrites, "Key_writes"),
    (KeyReads, "Key_reads"),
    (KeyWriteRequests, "Key_write_requests"),
    (KeyReadRequests, "Key_read_requests"),
    (Deletes, "Com_delete"),
    (Inserts, "Com_insert"),
    (InsertSelects, "Com_insert_select"),
    (Replaces, "Com_replace"),
    (ReplaceSelects, "Com_replace_select"),
    (Selects, "Com_select"),
    (Updates, "Com_update"),
    (BufferWrites, "Innodb_buffer_pool_write_requests"),
    (BufferReads, "Innodb_buffer_pool_read_requests"),
    (PagesWritten, "Innodb_pages_written"),
    (PagesRead, "Innodb_pages_read"),
];

/// InnoDB's own count, and that of all storage engines for MariaDB, whose InnoDB no longer keeps one.
const ROWS: [(Measure, &str, &str); 4] = [
    (RowsDeleted, "Innodb_rows_deleted", "Handler_delete"),
    (RowsInserted, "Innodb_rows_inserted", "Handler_write"),
    (RowsRead, "Innodb_rows_read", "Rows_read"),
    (RowsUpdated, "Innodb_rows_updated", "Handler_update"),
];

/// Each with its requests, and its misses.
const HITS: [(Measure, &str, &str); 3] = [
    (BufferHitRatio, "Innodb_buffer_pool_read_requests", "Innodb_buffer_pool_reads"),
    (KeyWriteHitRatio, "Key_write_requests", "Key_writes"),
    (KeyReadHitRatio, "Key_read_requests", "Key_reads"),
];

/// Reads the measures from `SHOW GLOBAL STATUS`. One is left out if this release lacks its counter.
pub(super) fn from_status(rows: Vec<(String, String)>) -> Vec<(Measure, Reading)> {
    let status: HashMap<_, f64> =
        rows.into_iter().filter_map(|(name, value)| Some((name, value.parse().ok()?))).collect();
    let get = |name: &str| status.get(name).copied();
    let sum = |a, b| Some(get(a)? + get(b)?);
    let share = |part, whole: Option<f64>| Some(Reading::Level(get(part)? / whole?.max(1.0)));
    let pages = get("Innodb_buffer_pool_pages_total");

    let mut readings = vec![
        (Transactions, sum("Com_commit", "Com_rollback").map(Reading::Total)),
        (BufferUsedRatio, share("Innodb_buffer_pool_pages_data", pages)),
        (BufferDirtyRatio, share("Innodb_buffer_pool_pages_dirty", pages)),
        (KeyBufferUsedRatio, share("Key_blocks_used", sum("Key_blocks_used", "Key_blocks_unused"))),
    ];
    readings.extend(LEVELS.map(|(measure, name)| (measure, get(name).map(Reading::Level))));
    readings.extend(TOTALS.map(|(measure, name)| (measure, get(name).map(Reading::Total))));
    readings.extend(ROWS.map(|(measure, own, all)| (measure, get(own).or(get(all)).map(Reading::Total))));
    readings.extend(HITS.map(|(measure, requests, misses)| {
        (measure, get(requests).zip(get(misses)).map(|(requests, misses)| Reading::Hits { requests, misses }))
    }));
    readings.into_iter().filter_map(|(measure, reading)| Some((measure, reading?))).collect()
}
