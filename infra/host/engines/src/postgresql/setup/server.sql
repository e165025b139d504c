-- The roles of a whole server. It can be run again, and brings a server of any earlier release up to date.

DO $$
DECLARE
    series CONSTANT int := current_setting('server_version_num')::int / 10000;
    name text;
BEGIN
    -- They exist before root can create roles, so that it cannot take their names.
    FOREACH name IN ARRAY ARRAY['root', 'wellhouse.probe', 'wellhouse.replica'] LOOP
        CONTINUE WHEN to_regrole(quote_ident(name)) IS NOT NULL;
        EXECUTE format('CREATE ROLE %I', name);
    END LOOP;
    ALTER ROLE "wellhouse.probe" LOGIN;

    IF series < 16 THEN
        -- Here CREATEROLE can alter and grant every role that is not a superuser.
        UPDATE pg_authid SET rolsuper = true WHERE rolname IN (
            'pg_execute_server_program', 'pg_read_server_files', 'pg_write_server_files',
            'wellhouse.probe', 'wellhouse.replica');
    ELSE
        -- Here it can alter and grant only the roles that it has the admin option on, and attributes that it has.
        ALTER ROLE root REPLICATION;
        GRANT pg_create_subscription TO root WITH ADMIN OPTION;
        -- Earlier series cannot parse what is quoted.
        EXECUTE 'GRANT pg_read_all_data, pg_write_all_data TO root WITH ADMIN TRUE, INHERIT FALSE, SET FALSE';
        FOR name IN SELECT roleid::regrole FROM pg_auth_members WHERE member = 'root'::regrole AND grantor = 10
                AND roleid >= 16384 AND NOT admin_option LOOP
            EXECUTE format('GRANT %s TO root WITH ADMIN OPTION', name);
        END LOOP;
    END IF;
    IF series >= 15 THEN
        GRANT pg_checkpoint TO root WITH ADMIN OPTION;
        EXECUTE 'GRANT SET ON PARAMETER deadlock_timeout, lo_compat_privileges, log_lock_waits, log_min_duration_statement,
            log_statement, session_replication_role, track_functions, track_io_timing TO root WITH GRANT OPTION';
    END IF;
END $$;

ALTER ROLE root CREATEDB CREATEROLE;
GRANT pg_monitor, pg_read_all_settings, pg_read_all_stats, pg_signal_backend, pg_stat_scan_tables TO root WITH ADMIN OPTION;

-- Root can use `postgres`, and does not own it, since the service's sessions must always get in.
GRANT ALL ON DATABASE postgres TO root WITH GRANT OPTION;
DO $$ BEGIN
    IF EXISTS (SELECT FROM pg_namespace WHERE nspname = 'public' AND nspowner < 16384) THEN
        ALTER SCHEMA public OWNER TO root;
        REVOKE CREATE ON SCHEMA public FROM PUBLIC;
    END IF;
END $$;
REVOKE ALL ON FUNCTION lo_create, lo_creat, lo_from_bytea FROM PUBLIC;

-- pg_dumpall connects to it.
REVOKE ALL ON DATABASE template1 FROM PUBLIC;
GRANT CONNECT ON DATABASE template1 TO root;
