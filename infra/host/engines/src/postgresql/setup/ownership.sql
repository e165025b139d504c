-- Where a stock server would refuse a statement, or allow one, only because the writers own a schema or a table. These
-- run with their caller's rights, once before the statement and once after.

-- A schema's owner can drop all that is in it. So this notes before a writer's DROP what has another owner, and undoes
-- the statement if any of that has gone. A view goes with its table, as on a stock server.
CREATE OR REPLACE FUNCTION pg_catalog.wellhouse_around_drop() RETURNS event_trigger
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET enable_seqscan = off SET jit = off AS $$
DECLARE
    protected oid[] := '{}';
    lost text;
BEGIN
    IF NOT starts_with(tg_tag, 'DROP') THEN
        RETURN;
    ELSIF tg_event = 'sql_drop' THEN
        SELECT object_type || ' ' || object_identity INTO lost FROM pg_event_trigger_dropped_objects()
        WHERE objid IN (SELECT unnest(current_setting('wellhouse.protected')::oid[])) AND (original OR object_type <> 'view');
    ELSE
        IF session_user <> 'root' AND NOT pg_has_role('pg_database_owner', 'USAGE') AND EXISTS (
            SELECT FROM pg_roles WHERE rolname ^@ 'wellhouse.writers.' AND pg_has_role(session_user, oid, 'MEMBER'))
        THEN
            protected := ARRAY(SELECT object FROM wellhouse_holdings() WHERE is_owner AND holder = ANY (ARRAY(
                    SELECT oid FROM pg_roles WHERE NOT rolsuper AND NOT pg_has_role(oid, 'USAGE')))
                AND catalog IN ('pg_class'::regclass, 'pg_proc'::regclass, 'pg_type'::regclass));
            protected := protected || ARRAY(SELECT indexrelid FROM pg_index WHERE indrelid = ANY (protected));
        END IF;
        -- With CONCURRENTLY the statement commits midway. So the note must outlast that, and undoing would come too late.
        PERFORM set_config('wellhouse.protected', protected::text, false);
        IF tg_tag = 'DROP INDEX' AND current_query() ~* 'concurrently' THEN
            SELECT 'index ' || relname INTO lost FROM pg_class WHERE oid = ANY (protected) AND relkind = 'i' AND (
                lower(relname) = ANY (regexp_split_to_array(lower(current_query()), '[^[:alnum:]_$]+'))
                OR strpos(current_query(), '"' || replace(relname, '"', '""') || '"') > 0 OR current_query() ~* 'u&"');
        END IF;
    END IF;
    IF lost IS NOT NULL THEN
        RAISE insufficient_privilege USING MESSAGE = 'must be owner of ' || lost;
    END IF;
END $$;

-- A new owner needs the right to create in the schema, which a dump does not give it. Root lends that for one statement.
CREATE OR REPLACE FUNCTION pg_catalog.wellhouse_around_new_owner() RETURNS event_trigger
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    loan text;
    loans text[];
BEGIN
    IF current_user <> 'root' OR tg_tag !~ '^ALTER (?!SCHEMA)' OR current_query() !~* 'owner[[:space:]]+to' THEN
        RETURN;
    ELSIF tg_event = 'ddl_command_end' THEN
        FOREACH loan IN ARRAY coalesce(nullif(current_setting('wellhouse.loans', true), ''), '{}')::text[] LOOP
            EXECUTE 'REVOKE CREATE ON SCHEMA ' || replace(loan, chr(10), ' FROM ');
        END LOOP;
        RETURN;
    END IF;
    loans := ARRAY(SELECT DISTINCT quote_ident(nspname) || chr(10) || to_regrole(name[1])
        FROM regexp_matches(current_query(), 'owner[[:space:]]+to[[:space:]]+("[^"]+"|[[:alpha:]_][[:alnum:]_$]*)', 'gi') name, pg_namespace
        WHERE (nspname = 'public' OR strpos(current_query(), nspname) > 0) AND nspname !~ chr(10) AND name[1] !~ chr(10)
            AND pg_has_role(nspowner, 'USAGE') AND NOT has_schema_privilege(to_regrole(name[1]), oid, 'CREATE'));
    FOREACH loan IN ARRAY loans LOOP
        EXECUTE 'GRANT CREATE ON SCHEMA ' || replace(loan, chr(10), ' TO ');
    END LOOP;
    PERFORM set_config('wellhouse.loans', loans::text, true);
END $$;

-- A sequence must have its table's owner from the start, so it is created as the writers. The table is looked for on the
-- caller's search path.
CREATE OR REPLACE FUNCTION pg_catalog.wellhouse_around_sequence() RETURNS event_trigger LANGUAGE plpgsql AS $$
DECLARE
    former CONSTANT text := nullif(current_setting('wellhouse.former_role', true), '');
    name CONSTANT text := '(?:"[^"]+"|[[:alpha:]_][[:alnum:]_$]*)';
    statement text;
BEGIN
    IF tg_tag <> 'CREATE SEQUENCE' THEN
        RETURN;
    ELSIF tg_event = 'ddl_command_end' THEN
        PERFORM set_config('role', former, true), set_config('wellhouse.former_role', '', true) WHERE former IS NOT NULL;
        RETURN;
    END IF;
    statement := wellhouse_statement();
    PERFORM set_config('wellhouse.former_role', current_setting('role'), true), set_config('role', pg_get_userbyid(relowner), true)
    FROM pg_class WHERE relowner = wellhouse_group('writers') AND pg_has_role(relowner, 'USAGE')
        AND oid = to_regclass(substring(statement, format('(?i)owned[[:space:]]+by[[:space:]]+((?:%1$s[.])?%1$s)[.]%1$s', name)));
END $$;
