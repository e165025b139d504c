-- Before series 16, CREATEROLE reaches every role that is not a superuser. From then on it reaches those that its holder
-- has the admin option on, and a membership can be revoked only by whoever granted it.

DO $$
DECLARE
    role regrole;
    held record;
BEGIN
    ALTER ROLE "wellhouse.probe" NOSUPERUSER;
    ALTER ROLE "wellhouse.replica" NOSUPERUSER;
    -- A role that is itself a member of root cannot be granted to root.
    FOR role IN SELECT oid FROM pg_roles WHERE rolname !~ '^(pg_|wellhouse[.])' AND NOT pg_has_role(oid, 'root', 'MEMBER')
        AND oid NOT IN (SELECT roleid FROM pg_auth_members WHERE member = 'root'::regrole)
    LOOP
        EXECUTE format('GRANT %s TO root WITH ADMIN TRUE, INHERIT FALSE, SET FALSE', role);
    END LOOP;
    FOR held IN SELECT roleid::regrole, member::regrole, admin_option FROM pg_auth_members
        WHERE member >= 16384 AND member <> 'root'::regrole AND NOT pg_get_userbyid(roleid) ^@ 'wellhouse.'
            AND roleid IN (SELECT roleid FROM pg_auth_members WHERE member = 'root'::regrole AND admin_option)
    LOOP
        EXECUTE format('REVOKE %1$s FROM %2$s; GRANT %1$s TO %2$s WITH ADMIN %3$s GRANTED BY root',
            held.roleid, held.member, held.admin_option::text);
    END LOOP;
END $$;
