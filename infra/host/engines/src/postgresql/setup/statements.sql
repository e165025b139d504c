-- Reads what `pg_stat_statements` has counted, whether or not the tenant has created that extension. Every series has
-- the function's version 1.8.
DO $$ BEGIN
    CREATE OR REPLACE FUNCTION pg_catalog.wellhouse_statement_totals(boolean) RETURNS SETOF record
    LANGUAGE c STRICT AS '$libdir/pg_stat_statements', 'pg_stat_statements_1_8';
    REVOKE ALL ON FUNCTION pg_catalog.wellhouse_statement_totals FROM PUBLIC;
EXCEPTION WHEN undefined_file THEN
    -- Some systems package it apart from the server.
END $$;
