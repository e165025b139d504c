-- Each row is a statement that puts back something of this database's that no dump holds.

-- The rights on the engine's own functions. Settling them keeps pg_upgrade from granting some in a cluster where
-- their grantor has none yet.
SELECT '' FROM wellhouse_settle_rights();
WITH settled AS (
    SELECT oid::regprocedure AS function, proacl FROM pg_proc
    WHERE pronamespace = 'pg_catalog'::regnamespace AND proacl IS NOT NULL AND proname IN
        ('lo_create', 'lo_creat', 'lo_from_bytea', 'pg_stat_reset', 'pg_stat_reset_single_table_counters', 'pg_switch_wal')
)
SELECT statement FROM (
    SELECT 0, format('REVOKE ALL ON FUNCTION %s FROM PUBLIC;', function) FROM settled
    UNION ALL
    SELECT place, format('SET ROLE %s; GRANT EXECUTE ON FUNCTION %s TO %s%s; RESET ROLE;', grantor::regrole, function,
        CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END, CASE WHEN may_grant THEN ' WITH GRANT OPTION' END)
    FROM settled, aclexplode(proacl) WITH ORDINALITY grants (grantor, grantee, privilege, may_grant, place)
) statements (place, statement) ORDER BY place;
SELECT 'SELECT wellhouse_settle_rights();';

-- No statement changes an extension's owner.
SELECT format($$
    UPDATE pg_extension SET extowner = %2$L::regrole WHERE extname = %1$L;
    INSERT INTO pg_shdepend SELECT d.oid, e.tableoid, e.oid, 0, 'pg_authid'::regclass, extowner, 'o'
    FROM pg_extension e, pg_database d WHERE extname = %1$L AND datname = current_database();$$, extname, extowner::regrole)
FROM pg_extension WHERE extowner >= 16384;

SELECT format('COMMENT ON EVENT TRIGGER %I IS %L;', evtname, obj_description(oid, 'pg_event_trigger'))
FROM pg_event_trigger WHERE evtname = 'wellhouse_sharing';
