-- Reads what `pg_stat_statements` has counted, whether or not the tenant has created that extension. Every series has
-- the function's version 1.8, and these are its columns. It hides other users' statements by itself.
DO $$ BEGIN
    CREATE OR REPLACE FUNCTION pg_catalog.wellhouse_statement_totals(showtext boolean) RETURNS TABLE (
        userid oid, dbid oid, queryid int8, query text,
        plans int8, total_plan float8, min_plan float8, max_plan float8, mean_plan float8, stddev_plan float8,
        calls int8, total_exec float8, min_exec float8, max_exec float8, mean_exec float8, stddev_exec float8,
        "rows" int8, shared_hit int8, shared_read int8, shared_dirtied int8, shared_written int8,
        local_hit int8, local_read int8, local_dirtied int8, local_written int8, temp_read int8, temp_written int8,
        read_time float8, write_time float8, wal_records int8, wal_fpi int8, wal_bytes numeric)
    LANGUAGE c STRICT AS '$libdir/pg_stat_statements', 'pg_stat_statements_1_8';
EXCEPTION WHEN undefined_file THEN
    -- Some systems package it apart from the server.
END $$;
