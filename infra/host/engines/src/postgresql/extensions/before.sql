-- The script below runs as a superuser, with the tenant's schema on its path. It must call nothing of the tenant's.
DO $wellhouse$
DECLARE
    path CONSTANT pg_catalog.text := pg_catalog.current_setting('search_path');
    schemas CONSTANT pg_catalog.name[] := pg_catalog.current_schemas(false);
    called CONSTANT pg_catalog.name[] := '{CALLED}';
    found pg_catalog.text;
BEGIN
    PERFORM pg_catalog.set_config('search_path', 'pg_catalog, pg_temp', true);
    SELECT string_agg(pg_describe_object(catalog, object, 0), ', ') INTO found FROM (
        SELECT tableoid, oid, pronamespace, proowner FROM pg_proc WHERE proname = ANY (called)
        UNION ALL SELECT tableoid, oid, typnamespace, typowner FROM pg_type WHERE typname = ANY (called) AND typtype = 'd'
        UNION ALL SELECT tableoid, oid, oprnamespace, oprowner FROM pg_operator WHERE NOT EXISTS (
            SELECT FROM pg_type WHERE oid IN (oprleft, oprright) AND typowner = oprowner AND typtype <> 'd')
    ) objects (catalog, object, schema, owner)
    WHERE owner NOT IN (SELECT oid FROM pg_roles WHERE rolsuper)
        AND schema IN (SELECT oid FROM pg_namespace WHERE nspname = ANY (schemas));
    IF found IS NOT NULL THEN
        RAISE insufficient_privilege USING MESSAGE = 'The extension could call ' || found || ' with the rights of a superuser.',
            HINT = 'Create the extension in another schema, or before those objects.';
    END IF;
    PERFORM set_config('search_path', path, true);
END $wellhouse$;

