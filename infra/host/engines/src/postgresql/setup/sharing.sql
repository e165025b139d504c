-- What lets a database's writers share what they make, and its readers read it. `accounts.rs` has the model.
--
-- These functions run with their caller's rights, so a tenant gains nothing by calling them. `wellhouse_after_ddl`
-- runs as the service, and runs no code of a tenant's.

-- This database's writers or readers. A group that has rights on another database as well is neither's.
CREATE OR REPLACE FUNCTION pg_catalog.wellhouse_group(kind text) RETURNS regrole
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
    SELECT grantee::regrole FROM pg_database, aclexplode(datacl)
    WHERE starts_with(pg_get_userbyid(grantee), 'wellhouse.' || kind || '.')
    GROUP BY grantee HAVING bool_and(datname = current_database()) ORDER BY grantee LIMIT 1
$$;

-- What each role owns in this database, and each object that names it in a grant. `is_new` is for this transaction.
-- It has its caller's search path, so that the planner can see into it.
CREATE OR REPLACE FUNCTION pg_catalog.wellhouse_holdings()
RETURNS TABLE (holder oid, is_owner boolean, catalog oid, object oid, is_new boolean) LANGUAGE sql STABLE AS $$
    SELECT refobjid, deptype = 'o', classid, objid, age(xmin) BETWEEN -100000 AND 0 FROM pg_shdepend
    WHERE refclassid = 'pg_authid'::regclass AND deptype IN ('o', 'a')
        AND dbid = (SELECT oid FROM pg_database WHERE datname = current_database())
$$;

-- The object as GRANT names it, if it is one of a tenant's that can be granted.
CREATE OR REPLACE FUNCTION pg_catalog.wellhouse_grantable(catalog oid, object oid) RETURNS text
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
    SELECT CASE WHEN type IN ('table', 'view', 'materialized view', 'foreign table') THEN 'TABLE'
                WHEN type IN ('function', 'procedure', 'aggregate') THEN 'ROUTINE'
                WHEN type IN ('sequence', 'schema', 'type') THEN upper(type) END || ' ' || identity
    FROM pg_identify_object(catalog, object, 0) WHERE NOT starts_with(coalesce(schema, name), 'pg_')
$$;

-- Each reader has grants of its own, so that one table can be revoked from one reader.
CREATE OR REPLACE FUNCTION pg_catalog.wellhouse_let_read(reader regrole, catalog oid, object oid) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    target CONSTANT text := wellhouse_grantable(catalog, object);
BEGIN
    IF target ~ '^(TABLE|SEQUENCE|SCHEMA) ' THEN
        EXECUTE format('GRANT %s ON %s TO %s', CASE WHEN target ~ '^SCHEMA' THEN 'USAGE' ELSE 'SELECT' END, target, reader);
    END IF;
END $$;

-- An owner is exempt from row security. So such a table has an owner of its own, and the writers get only its rows.
CREATE OR REPLACE FUNCTION pg_catalog.wellhouse_protect(protected regclass, owner regrole, writers regrole) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    part regclass;
BEGIN
    FOR part IN WITH RECURSIVE tree (oid) AS (
            SELECT protected::oid UNION SELECT inhrelid FROM pg_inherits JOIN tree ON inhparent = tree.oid)
        SELECT oid FROM tree JOIN pg_class USING (oid) WHERE relowner = writers
    LOOP
        EXECUTE format('ALTER TABLE %s OWNER TO %s', part, owner);
    END LOOP;
    EXECUTE format('GRANT SELECT, INSERT, UPDATE, DELETE ON %s TO %s', protected, writers);
    FOR part IN SELECT objid FROM pg_depend JOIN pg_class ON oid = objid AND relkind = 'S'
        WHERE classid = 'pg_class'::regclass AND refclassid = classid AND refobjid = protected
    LOOP
        EXECUTE format('GRANT ALL ON SEQUENCE %s TO %s', part, writers);
    END LOOP;
END $$;

-- A dump of series 14 does not say who owns `public`, and only grants it.
CREATE OR REPLACE FUNCTION pg_catalog.wellhouse_is_shared(schema oid, writers regrole) RETURNS boolean
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
    SELECT nspowner = writers OR nspowner = 'pg_database_owner'::regrole AND has_schema_privilege(writers, oid, 'CREATE')
    FROM pg_namespace WHERE oid = schema
$$;

-- Gives an object to the writers, unless that would change what it lets anybody do.
CREATE OR REPLACE FUNCTION pg_catalog.wellhouse_share(writers regrole, catalog oid, object oid) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    item record;
BEGIN
    SELECT * INTO item FROM pg_identify_object(catalog, object, 0);
    IF item.schema IS NOT NULL AND NOT wellhouse_is_shared(item.schema::regnamespace, writers) THEN
        RETURN;
    ELSIF catalog = 'pg_extension'::regclass THEN
        -- No statement changes an extension's owner.
        UPDATE pg_extension SET extowner = writers WHERE oid = object;
        UPDATE pg_shdepend SET refobjid = writers WHERE (classid, objid, deptype) = (catalog, object, 'o')
            AND dbid = (SELECT oid FROM pg_database WHERE datname = current_database());
    ELSIF item.type = 'table' AND (SELECT relrowsecurity FROM pg_class WHERE oid = object) THEN
        PERFORM wellhouse_protect(object, (SELECT relowner FROM pg_class WHERE oid = object), writers);
    ELSIF item.type IN ('table', 'view', 'materialized view', 'sequence') THEN
        -- A partition, a view or a column's sequence goes with the tables that it belongs to or reads.
        PERFORM FROM pg_class JOIN pg_roles ON pg_roles.oid = relowner
        WHERE relowner <> writers AND NOT rolsuper AND pg_class.oid <> object AND pg_class.oid IN (
            SELECT refobjid FROM pg_depend WHERE refclassid = catalog AND (classid, objid) IN (
                SELECT catalog, object UNION ALL SELECT tableoid, oid FROM pg_rewrite WHERE ev_class = object));
        IF NOT FOUND THEN
            EXECUTE format('ALTER TABLE %s OWNER TO %s', item.identity, writers);
        END IF;
    ELSIF catalog = 'pg_proc'::regclass THEN
        -- One that runs as its owner keeps an owner who has more rights than the writers.
        PERFORM FROM pg_proc WHERE oid = object AND prosecdef AND (proowner = to_regrole('root')
            OR EXISTS (SELECT FROM pg_class WHERE relowner = proowner AND relpersistence <> 't'));
        IF NOT FOUND THEN
            EXECUTE format('ALTER ROUTINE %s OWNER TO %s', item.identity, writers);
        END IF;
    ELSIF item.type IN ('schema', 'type', 'collation', 'operator', 'operator class', 'operator family', 'conversion',
            'statistics object', 'text search configuration', 'text search dictionary') THEN
        -- A table's own type, and the type of an array, go with what they are of.
        PERFORM FROM pg_depend WHERE (classid, objid, deptype) = (catalog, object, 'i');
        IF NOT FOUND THEN
            EXECUTE format('ALTER %s %s OWNER TO %s', replace(item.type, ' object', ''), item.identity, writers);
        END IF;
    END IF;
END $$;

-- On a stock server everybody can connect. Here a role can once it has been given something inside.
CREATE OR REPLACE FUNCTION pg_catalog.wellhouse_admit(only_new boolean) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    guest regrole;
BEGIN
    FOR guest IN SELECT oid FROM pg_roles WHERE rolname !~ '^(pg_|wellhouse[.])'
        AND NOT has_database_privilege(oid, current_database(), 'CONNECT')
        AND EXISTS (SELECT FROM wellhouse_holdings() WHERE holder = pg_roles.oid AND (is_new OR NOT only_new))
    LOOP
        EXECUTE format('GRANT CONNECT, TEMPORARY ON DATABASE %I TO %s', current_database(), guest);
    END LOOP;
END $$;

-- Takes back all that was granted to a role in this database. With a successor, that gets it instead.
CREATE OR REPLACE FUNCTION pg_catalog.wellhouse_revoke(loser regrole, successor regrole DEFAULT NULL) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    held record;
    rights text;
BEGIN
    FOR held IN SELECT DISTINCT object, wellhouse_grantable(catalog, object) AS target FROM wellhouse_holdings()
        WHERE holder = loser AND NOT is_owner AND wellhouse_grantable(catalog, object) IS NOT NULL
    LOOP
        SELECT string_agg(privilege_type, ', ') INTO rights FROM pg_class, aclexplode(relacl)
        WHERE oid = held.object AND grantee = loser AND held.target ~ '^(TABLE|SEQUENCE)';
        IF successor IS NOT NULL THEN
            EXECUTE format('GRANT %s ON %s TO %s', coalesce(rights, 'ALL'), held.target, successor);
        END IF;
        EXECUTE format('REVOKE ALL ON %s FROM %s CASCADE', held.target, loser);
    END LOOP;
    -- The next table would otherwise let it in again.
    FOR held IN SELECT DISTINCT defaclrole::regrole AS maker, nullif(defaclnamespace, 0)::regnamespace AS schema,
            CASE defaclobjtype WHEN 'r' THEN 'TABLES' WHEN 'S' THEN 'SEQUENCES' WHEN 'f' THEN 'ROUTINES' WHEN 'T' THEN 'TYPES'
                WHEN 'n' THEN 'SCHEMAS' ELSE 'LARGE OBJECTS' END AS kind
        FROM pg_default_acl, aclexplode(defaclacl) WHERE grantee = loser AND defaclrole <> loser
    LOOP
        EXECUTE format('ALTER DEFAULT PRIVILEGES FOR ROLE %s %s REVOKE ALL ON %s FROM %s',
            held.maker, 'IN SCHEMA ' || held.schema, held.kind, loser);
    END LOOP;
    EXECUTE format('REVOKE ALL ON DATABASE %I FROM %s CASCADE', current_database(), loser);
END $$;

-- The role that the session acts as.
CREATE OR REPLACE FUNCTION pg_catalog.wellhouse_actor() RETURNS regrole
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
    SELECT to_regrole(quote_ident(coalesce(nullif(current_setting('role'), 'none'), session_user)))
$$;

-- The statement that is running, and any that it was called from. It must be called from an event trigger.
CREATE OR REPLACE FUNCTION pg_catalog.wellhouse_statement() RETURNS text
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    callers text;
BEGIN
    GET DIAGNOSTICS callers = PG_CONTEXT;
    callers := regexp_replace(callers, '^(PL/pgSQL function wellhouse_[^' || chr(10) || ']*' || chr(10) || '?){2}', '');
    RETURN CASE WHEN callers = '' THEN current_query() WHEN starts_with(callers, 'SQL statement "') THEN callers END;
END $$;

-- The planner's settings keep its cost from growing with the number of tables.
CREATE OR REPLACE FUNCTION pg_catalog.wellhouse_after_ddl() RETURNS event_trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp
SET enable_seqscan = off SET enable_hashjoin = off SET enable_mergejoin = off SET jit = off AS $$
DECLARE
    maker CONSTANT regrole := to_regrole(quote_ident(session_user));
    writers regrole;
    readers regrole;
    statement text;
    made record;
    shares boolean;
BEGIN
    -- The service's own statements, those below among them, need nothing.
    IF current_setting('wellhouse.sharing', true) = 'off' OR (SELECT rolsuper FROM pg_roles WHERE oid = maker) THEN
        RETURN;
    END IF;
    PERFORM set_config('wellhouse.sharing', 'off', true);
    writers := wellhouse_group('writers');
    readers := wellhouse_group('readers');
    FOR made IN SELECT classid, objid, holder FROM (
            SELECT classid, objid, object_type FROM pg_event_trigger_ddl_commands()
            WHERE command_tag ~ '^(CREATE|SELECT INTO)' AND NOT in_extension AND schema_name IS DISTINCT FROM 'pg_temp'
            -- The engine does not report the extensions that another one has brought along.
            UNION SELECT tableoid, oid, 'extension' FROM pg_extension WHERE tg_tag = 'CREATE EXTENSION') commands,
        LATERAL (SELECT holder FROM wellhouse_holdings() WHERE (catalog, object) = (classid, objid) AND is_owner AND is_new LIMIT 1) owned
        WHERE writers IS NOT NULL
        ORDER BY object_type = 'schema' DESC, object_type = 'sequence', objid
    LOOP
        -- A writer who has been given a table of its own goes on as on a stock server. `release_0_1.sql` notes exceptions.
        shares := coalesce(shares, maker = to_regrole('root') OR pg_has_role(maker, writers, 'USAGE') AND NOT EXISTS (
            SELECT FROM pg_class WHERE oid = ANY (ARRAY(SELECT object FROM wellhouse_holdings() WHERE holder = maker AND is_owner))
                AND relowner = maker AND relkind IN ('r', 'p') AND NOT relispartition AND wellhouse_is_shared(relnamespace, writers)
                AND NOT has_table_privilege(writers, oid, 'SELECT')
                AND oid NOT IN (SELECT unnest(obj_description(oid, 'pg_event_trigger')::oid[]) FROM pg_event_trigger
                    WHERE evtname = 'wellhouse_sharing')
                AND oid NOT IN (SELECT objid FROM pg_event_trigger_ddl_commands() WHERE objid IS NOT NULL)));
        IF shares AND made.holder = maker THEN
            PERFORM wellhouse_share(writers, made.classid, made.objid);
        END IF;
        PERFORM wellhouse_let_read(member, made.classid, made.objid) FROM pg_auth_members
        WHERE roleid = readers AND member <> to_regrole('root');
    END LOOP;
    IF tg_tag = 'ALTER TABLE' THEN
        statement := wellhouse_statement();
        PERFORM wellhouse_protect(oid, coalesce(nullif(wellhouse_actor(), writers), maker), writers) FROM pg_class
        WHERE oid = ANY (ARRAY(SELECT objid FROM pg_event_trigger_ddl_commands() WHERE classid = 'pg_class'::regclass))
            AND relrowsecurity AND relowner = writers AND coalesce(statement ~* 'enable[[:space:]]+row', true);
    END IF;
    IF (SELECT pg_has_role(maker, datdba, 'USAGE') FROM pg_database WHERE datname = current_database()) THEN
        PERFORM wellhouse_admit(true);
    END IF;
    PERFORM set_config('wellhouse.sharing', 'on', true);
END $$;
