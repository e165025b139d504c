-- pg_upgrade drops these without a word, or keeps them only between some series.
SELECT format('The replication slot %I would be lost. Let its reader finish, and drop it.', slot_name)
FROM pg_replication_slots WHERE NOT temporary AND slot_name !~ '^wellhouse_'
UNION ALL
SELECT format('The subscription %I would lose its place. Drop it, and make it again afterwards.', subname)
FROM pg_subscription WHERE current_setting('server_version_num')::int < 170000
LIMIT 20
