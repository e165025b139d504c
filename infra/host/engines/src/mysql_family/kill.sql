-- The privilege to end other users' sessions would also let root past `read_only` and `max_connections`. These have the
-- names that they have on Amazon RDS, which tools know.

CREATE PROCEDURE wellhouse_require_tenants(thread BIGINT UNSIGNED) BEGIN
    DECLARE owner TEXT DEFAULT (SELECT USER FROM information_schema.PROCESSLIST WHERE ID = thread);
    IF LEFT(owner, 10) = 'wellhouse.' OR owner IN ('system user', 'event_scheduler', 'unauthenticated user') THEN
        SIGNAL SQLSTATE '45000' SET MYSQL_ERRNO = 1095, MESSAGE_TEXT = 'That session is the service''s or the server''s own.';
    ELSEIF owner IS NULL THEN
        SIGNAL SQLSTATE '45000' SET MYSQL_ERRNO = 1094, MESSAGE_TEXT = 'There is no such session.';
    END IF;
END;

CREATE PROCEDURE rds_kill(thread BIGINT UNSIGNED) BEGIN
    CALL wellhouse_require_tenants(thread);
    KILL CONNECTION thread;
END;

CREATE PROCEDURE rds_kill_query(thread BIGINT UNSIGNED) BEGIN
    CALL wellhouse_require_tenants(thread);
    KILL QUERY thread;
END;
