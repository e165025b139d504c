-- Nothing in MariaDB shields the service's accounts from CREATE USER, so root gets these instead. They run as the
-- service, with an empty `sql_mode`, and quote all that they are given. Root can call every one of them.

CREATE PROCEDURE wellhouse_require_own(name TEXT, host TEXT) BEGIN
    IF @@read_only THEN
        SIGNAL SQLSTATE '45000' SET MYSQL_ERRNO = 1290, MESSAGE_TEXT = 'This server is read-only.';
    ELSEIF (name REGEXP '^[^[:cntrl:]]{0,79}[^[:cntrl:] ]\\z' AND host REGEXP '^[0-9%_./]{1,60}\\z') IS NOT TRUE THEN
        SIGNAL SQLSTATE '45000' SET MESSAGE_TEXT = 'A name needs 1 to 80 characters, and a host is an IPv4 pattern such as 10.0.%.';
    ELSEIF name REGEXP '(?i)^(wellhouse[.]|(root|mariadb[.]sys|public|none)\\z)' THEN
        SIGNAL SQLSTATE '45000' SET MYSQL_ERRNO = 1227, MESSAGE_TEXT = 'That name is reserved.';
    END IF;
END;

-- A grant option on a pattern would let root grant `mysql`. So it has one on each database by name, unless that name
-- could be read as a pattern for a reserved one.
CREATE PROCEDURE wellhouse_follow_databases() BEGIN
    IF NOT @@read_only AND EXISTS (SELECT 1 FROM mysql.global_priv WHERE User = 'root' AND Host = '%') THEN
        FOR found IN (
            SELECT REPLACE(SCHEMA_NAME, '_', '\\_') AS pattern FROM information_schema.SCHEMATA
            WHERE LOWER(SCHEMA_NAME) NOT IN ('information_schema', 'performance_schema') AND SCHEMA_NAME NOT REGEXP '[%\\\\]'
                AND 'mysql' NOT LIKE SCHEMA_NAME AND CHAR_LENGTH(REPLACE(SCHEMA_NAME, '_', '__')) <= 64
                AND NOT (IS_RESERVED)
                AND BINARY REPLACE(SCHEMA_NAME, '_', '\\_') NOT IN (SELECT Db FROM mysql.db WHERE User = 'root' AND Grant_priv = 'Y')
        ) DO
            EXECUTE IMMEDIATE CONCAT('GRANT ALL PRIVILEGES ON `', REPLACE(found.pattern, '`', '``'), '`.* TO root WITH GRANT OPTION');
        END FOR;
    END IF;
END;

CREATE PROCEDURE wellhouse_create_user(name TEXT, host TEXT, secret TEXT) BEGIN
    CALL wellhouse_require_own(name, host);
    EXECUTE IMMEDIATE CONCAT('CREATE USER ', QUOTE(name), '@', QUOTE(host), ' IDENTIFIED BY PASSWORD ',
        QUOTE(IF(secret <> '', PASSWORD(secret), 'none')));
    CALL wellhouse_follow_databases();
END;

CREATE PROCEDURE wellhouse_set_password(name TEXT, host TEXT, secret TEXT) BEGIN
    CALL wellhouse_require_own(name, host);
    EXECUTE IMMEDIATE CONCAT('ALTER USER ', QUOTE(name), '@', QUOTE(host), ' IDENTIFIED BY PASSWORD ',
        QUOTE(IF(secret <> '', PASSWORD(secret), 'none')));
END;

CREATE PROCEDURE wellhouse_alter_user(name TEXT, host TEXT, options TEXT) BEGIN
    CALL wellhouse_require_own(name, host);
    IF (options REGEXP '(?i)^(REQUIRE|WITH|ACCOUNT|PASSWORD EXPIRE)[A-Z0-9_. ]*\\z') IS NOT TRUE THEN
        SIGNAL SQLSTATE '45000' SET MESSAGE_TEXT = 'The options begin with REQUIRE, WITH, ACCOUNT or PASSWORD EXPIRE, and have no quotes.';
    END IF;
    EXECUTE IMMEDIATE CONCAT('ALTER USER ', QUOTE(name), '@', QUOTE(host), ' ', options);
END;

CREATE PROCEDURE wellhouse_drop_user(name TEXT, host TEXT) BEGIN
    CALL wellhouse_require_own(name, host);
    EXECUTE IMMEDIATE CONCAT('DROP USER ', QUOTE(name), '@', QUOTE(host));
END;

CREATE PROCEDURE wellhouse_show_grants(name TEXT, host TEXT) BEGIN
    IF name REGEXP '(?i)^wellhouse[.]|[[:cntrl:]]' THEN
        SIGNAL SQLSTATE '45000' SET MYSQL_ERRNO = 1227, MESSAGE_TEXT = 'That name is reserved.';
    END IF;
    EXECUTE IMMEDIATE CONCAT('SHOW GRANTS FOR ', QUOTE(name), IF(host <> '', CONCAT('@', QUOTE(host)), ''));
END;

CREATE PROCEDURE wellhouse_create_role(name TEXT) BEGIN
    CALL wellhouse_require_own(name, '%');
    EXECUTE IMMEDIATE CONCAT('CREATE ROLE ', QUOTE(name), ' WITH ADMIN root');
    CALL wellhouse_follow_databases();
END;

CREATE PROCEDURE wellhouse_drop_role(name TEXT) BEGIN
    CALL wellhouse_require_own(name, '%');
    EXECUTE IMMEDIATE CONCAT('DROP ROLE ', QUOTE(name));
END;

CREATE PROCEDURE wellhouse_set_default_role(name TEXT, host TEXT, default_role TEXT) BEGIN
    CALL wellhouse_require_own(name, host);
    EXECUTE IMMEDIATE CONCAT('SET DEFAULT ROLE ', IF(default_role IS NULL, 'NONE', QUOTE(default_role)), ' FOR ', QUOTE(name), '@', QUOTE(host));
END;

-- Those of root's privileges on the whole server that change streams and exporters need.
CREATE PROCEDURE wellhouse_set_monitor(name TEXT, host TEXT, enabled BOOLEAN) BEGIN
    DECLARE account TEXT DEFAULT CONCAT(IF(enabled, ' TO ', ' FROM '), QUOTE(name), '@', QUOTE(host));
    DECLARE verb TEXT DEFAULT IF(enabled, 'GRANT', 'REVOKE');
    CALL wellhouse_require_own(name, host);
    -- A grant would create it, with no password.
    EXECUTE IMMEDIATE CONCAT('ALTER USER ', QUOTE(name), '@', QUOTE(host));
    EXECUTE IMMEDIATE CONCAT(verb, ' SERVER_WIDE ON *.*', account);
    EXECUTE IMMEDIATE CONCAT(verb, ' SELECT ON performance_schema.*', account);
END;
