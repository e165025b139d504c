-- What root can do on Amazon RDS, and a stock server keeps for superusers.

-- Only a superuser can publish whole schemas or all tables. So the session's role is one for the length of that one
-- statement, which no other session can see. A statement with a row filter could run a tenant's code, and is left out.
CREATE OR REPLACE FUNCTION pg_catalog.wellhouse_around_publication() RETURNS event_trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    statement text;
BEGIN
    statement := wellhouse_statement();
    UPDATE pg_authid SET rolsuper = NOT rolsuper
    WHERE oid = wellhouse_actor() AND rolname !~ '^(pg_|wellhouse[.])' AND CASE tg_event
        WHEN 'ddl_command_start' THEN NOT rolsuper AND (rolname = 'root' OR rolreplication) AND statement !~* 'where'
        ELSE rolsuper END;
END $$;

CREATE OR REPLACE FUNCTION pg_catalog.wellhouse_set_role_attribute(role regrole, attribute text, enabled boolean)
RETURNS void LANGUAGE plpgsql STRICT SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF wellhouse_actor() IS DISTINCT FROM to_regrole('root')
            OR (SELECT rolname ~ '^(pg_|wellhouse[.])' FROM pg_roles WHERE oid = role) IS NOT FALSE THEN
        RAISE insufficient_privilege USING MESSAGE = 'Only root can do this, and not to a role of the service or the engine.';
    ELSIF upper(attribute) NOT IN ('REPLICATION', 'BYPASSRLS') THEN
        RAISE invalid_parameter_value USING MESSAGE = 'The attribute must be REPLICATION or BYPASSRLS.';
    END IF;
    EXECUTE format('ALTER ROLE %s %s', role, CASE WHEN enabled THEN '' ELSE 'NO' END || upper(attribute));
END $$;

-- Series 14 cannot grant a setting.
CREATE OR REPLACE FUNCTION pg_catalog.wellhouse_set_replication_role(role text) RETURNS void
LANGUAGE plpgsql STRICT SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF wellhouse_actor() IS DISTINCT FROM to_regrole('root') THEN
        RAISE insufficient_privilege USING MESSAGE = 'Only root can do this.';
    END IF;
    PERFORM set_config('session_replication_role', role, false);
END $$;

-- Makes the present rights on the engine's own functions count as their original ones, which no dump holds.
CREATE OR REPLACE FUNCTION pg_catalog.wellhouse_settle_rights() RETURNS void
LANGUAGE sql SET search_path = pg_catalog, pg_temp AS $$
    WITH changed AS (
        SELECT oid, tableoid, proacl FROM pg_proc WHERE pronamespace = 'pg_catalog'::regnamespace AND proacl IS NOT NULL
            AND proname IN ('lo_create', 'lo_creat', 'lo_from_bytea', 'pg_stat_reset', 'pg_stat_reset_single_table_counters', 'pg_switch_wal')
    ), updated AS (
        UPDATE pg_init_privs SET initprivs = proacl FROM changed WHERE (objoid, classoid) = (oid, changed.tableoid)
        RETURNING objoid
    )
    INSERT INTO pg_init_privs SELECT oid, tableoid, 0, 'i', proacl FROM changed WHERE oid NOT IN (TABLE updated)
$$;

GRANT EXECUTE ON FUNCTION lo_create, lo_creat, lo_from_bytea, pg_stat_reset, pg_stat_reset_single_table_counters, pg_switch_wal
    TO root WITH GRANT OPTION;
SELECT wellhouse_settle_rights();

DO $$
DECLARE
    trigger record;
BEGIN
    -- They fire in the order of their names.
    FOR trigger IN SELECT * FROM (VALUES
            ('wellhouse_publication_start', 'ddl_command_start', true, 'wellhouse_around_publication'),
            ('wellhouse_publication_end', 'ddl_command_end', true, 'wellhouse_around_publication'),
            ('wellhouse_drop_start', 'ddl_command_start', false, 'wellhouse_around_drop'),
            ('wellhouse_drop_end', 'sql_drop', false, 'wellhouse_around_drop'),
            ('wellhouse_new_owner_start', 'ddl_command_start', false, 'wellhouse_around_new_owner'),
            ('wellhouse_new_owner_end', 'ddl_command_end', false, 'wellhouse_around_new_owner'),
            ('wellhouse_sequence_start', 'ddl_command_start', false, 'wellhouse_around_sequence'),
            ('wellhouse_sequence_end', 'ddl_command_end', false, 'wellhouse_around_sequence'),
            ('wellhouse_sharing', 'ddl_command_end', false, 'wellhouse_after_ddl')
        ) wanted (name, event, is_for_publications, function)
        WHERE name NOT IN (SELECT evtname FROM pg_event_trigger)
    LOOP
        EXECUTE format('CREATE EVENT TRIGGER %I ON %s %s EXECUTE FUNCTION %I()', trigger.name, trigger.event,
            CASE WHEN trigger.is_for_publications THEN $tags$WHEN tag IN ('CREATE PUBLICATION', 'ALTER PUBLICATION')$tags$ END,
            trigger.function);
        EXECUTE format('ALTER EVENT TRIGGER %I ENABLE ALWAYS', trigger.name);
        -- No dump holds the members of a built-in extension.
        EXECUTE format('ALTER EXTENSION plpgsql ADD EVENT TRIGGER %I', trigger.name);
    END LOOP;

    -- As from series 15 on.
    IF current_database() IN ('template0', 'template1') THEN
        ALTER SCHEMA public OWNER TO pg_database_owner;
        REVOKE CREATE ON SCHEMA public FROM PUBLIC;
    END IF;
END $$;
