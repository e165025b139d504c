
;
-- What a superuser would have after creating the extension goes to root and to the database's owner.
DO $wellhouse$
DECLARE
    path CONSTANT pg_catalog.text := pg_catalog.current_setting('search_path');
    target pg_catalog.text;
BEGIN
    PERFORM pg_catalog.set_config('search_path', 'pg_catalog, pg_temp', true);
    FOR target IN
        SELECT CASE WHEN type = 'foreign-data wrapper' THEN 'USAGE ON FOREIGN DATA WRAPPER'
                    WHEN type = 'table' AND objid = ANY (extconfig) THEN 'SELECT, INSERT, UPDATE, DELETE ON'
                    WHEN type = 'sequence' THEN 'ALL ON SEQUENCE'
                    WHEN identity ~ '[.](pg_stat_statements_reset|bt_index_check|bt_index_parent_check)[(]'
                    THEN 'EXECUTE ON FUNCTION' END || ' ' || identity
        FROM pg_extension JOIN pg_depend ON (refclassid, refobjid, deptype) = (pg_extension.tableoid, pg_extension.oid, 'e'),
            pg_identify_object(classid, objid, 0)
        WHERE extname = 'NAME'
    LOOP
        CONTINUE WHEN target IS NULL;
        EXECUTE format('GRANT %s TO %s WITH GRANT OPTION', target, concat_ws(', ', 'pg_database_owner', to_regrole('root')));
    END LOOP;
    PERFORM set_config('search_path', path, true);
END $wellhouse$;
