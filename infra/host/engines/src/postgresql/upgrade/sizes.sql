-- A statement that fails unless each table's files have arrived. pg_upgrade keeps the tables' oids.
SELECT format($$
    DO $check$ DECLARE short oid; BEGIN
        SELECT id INTO short FROM unnest(%L::oid[], %L::bigint[]) earlier (id, bytes) WHERE pg_relation_size(id) < bytes;
        IF FOUND THEN RAISE 'The table %% has lost rows', short::regclass; END IF;
    END $check$;$$, array_agg(oid), array_agg(pg_relation_size(oid)))
FROM pg_class WHERE oid >= 16384 AND relkind = 'r' AND relpersistence = 'p'
