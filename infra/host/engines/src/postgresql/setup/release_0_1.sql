-- In release 0.1, a writer's sessions acted as the writers' group, root kept what it made, and readers had their rights
-- through their group. Default privileges mark a database that is still like that.

DO $$
DECLARE
    writers CONSTANT regrole := wellhouse_group('writers');
    readers CONSTANT regrole := wellhouse_group('readers');
    kind text;
    writer regrole;
BEGIN
    PERFORM FROM pg_default_acl, aclexplode(defaclacl) WHERE grantee IN (writers, readers);
    IF NOT FOUND OR writers IS NULL OR readers IS NULL THEN
        RETURN;
    END IF;
    FOREACH kind IN ARRAY ARRAY['SCHEMAS', 'TABLES', 'SEQUENCES'] LOOP
        EXECUTE format('ALTER DEFAULT PRIVILEGES FOR ROLE root REVOKE ALL ON %s FROM %s, %s', kind, writers, readers);
        EXECUTE format('ALTER DEFAULT PRIVILEGES FOR ROLE %s REVOKE ALL ON %s FROM %s', writers, kind, readers);
    END LOOP;

    -- What root has taken from either group stays so.
    PERFORM wellhouse_let_read(member, catalog, object) FROM wellhouse_holdings(), pg_auth_members
    WHERE holder = readers AND roleid = readers;
    PERFORM wellhouse_revoke(readers);
    EXECUTE format('GRANT CONNECT ON DATABASE %I TO %s', current_database(), readers);
    PERFORM wellhouse_share(writers, catalog, object) FROM (
        SELECT * FROM wellhouse_holdings() WHERE holder = 'root'::regrole AND is_owner AND CASE catalog
            WHEN 'pg_class'::regclass THEN has_table_privilege(writers, object, 'SELECT')
                AND has_table_privilege(writers, object, 'UPDATE')
            WHEN 'pg_namespace'::regclass THEN has_schema_privilege(writers, object, 'CREATE')
            ELSE true END
        ORDER BY catalog = 'pg_namespace'::regclass DESC, object) owned;

    -- A table that a writer has made outside the group does not keep it from sharing later ones.
    EXECUTE format('COMMENT ON EVENT TRIGGER wellhouse_sharing IS %L', ARRAY(
        SELECT object FROM wellhouse_holdings() WHERE is_owner AND catalog = 'pg_class'::regclass AND holder <> writers));

    -- The writers' large objects have all been the group's, and no trigger could share new ones.
    FOR writer IN SELECT setrole FROM pg_db_role_setting JOIN pg_database ON pg_database.oid = setdatabase
        WHERE datname = current_database() AND 'role=' || pg_get_userbyid(writers) = ANY (setconfig)
    LOOP
        EXECUTE format('ALTER ROLE %s IN DATABASE %I RESET role', writer, current_database());
        EXECUTE format('ALTER ROLE %s IN DATABASE %I SET lo_compat_privileges = on', writer, current_database());
    END LOOP;
END $$;
