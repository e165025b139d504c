-- Each row is a statement that puts back some of the planner's statistics, those of the largest tables first.
--
-- A column's values are read in again by a superuser. So its type must have an input function in C, and not be a
-- domain or a composite, whose checks could run a tenant's code. The other columns wait for ANALYZE.

SELECT format('UPDATE pg_class SET (relpages, reltuples, relallvisible) = (%s, %s, %s) WHERE oid = %s;',
    relpages, reltuples, relallvisible, oid)
FROM pg_class WHERE oid >= 16384 AND relkind IN ('r', 'm', 'p', 'i') AND reltuples > 0
    AND relnamespace <> 'pg_toast'::regnamespace
ORDER BY relpages DESC LIMIT 20000;

SELECT format('INSERT INTO pg_statistic SELECT attrelid, attnum, %L, %s, %s, %s, %s FROM pg_attribute WHERE (attrelid, attnum, atttypid) = (%s, %s, %s);',
    stainherit, stanullfrac, stawidth, stadistinct, slots, attrelid, attnum, atttypid)
FROM pg_statistic JOIN pg_attribute ON (attrelid, attnum) = (starelid, staattnum)
    JOIN pg_class ON pg_class.oid = attrelid JOIN pg_type ON pg_type.oid = atttypid,
    LATERAL (
        SELECT concat_ws(', ', string_agg(kind::text, ', '), string_agg(format('%L::regoperator', operator::regoperator), ', '),
            string_agg(CASE sorting WHEN 0 THEN '0' ELSE 'attcollation' END, ', '), string_agg(format('%L::real[]', numbers), ', '),
            string_agg(format('array_in(%L, atttypid, -1)', samples), ', ')), max(kind)
        FROM (VALUES (stakind1, staop1, stacoll1, stanumbers1, stavalues1::text), (stakind2, staop2, stacoll2, stanumbers2, stavalues2::text),
            (stakind3, staop3, stacoll3, stanumbers3, stavalues3::text), (stakind4, staop4, stacoll4, stanumbers4, stavalues4::text),
            (stakind5, staop5, stacoll5, stanumbers5, stavalues5::text)) slots (kind, operator, sorting, numbers, samples)
    ) columns (slots, highest_kind)
-- Kinds above 3 hold values of another type than their column's.
WHERE attrelid >= 16384 AND relkind <> 'i' AND typtype IN ('b', 'e') AND typcategory <> 'A' AND highest_kind <= 3
ORDER BY relpages DESC LIMIT 20000;
