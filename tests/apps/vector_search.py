"""Prints the nearest neighbours of a point, from pgvector's index."""

import psycopg
from pgvector import Vector
from pgvector.psycopg import register_vector

with psycopg.connect(dbname="app", autocommit=True) as db:
    db.execute("CREATE EXTENSION IF NOT EXISTS vector")
    register_vector(db)
    db.execute("CREATE TABLE items (id int PRIMARY KEY, embedding vector(3))")
    with db.cursor().copy("COPY items FROM STDIN") as copy:
        for n in range(2000):
            copy.write_row([n, Vector([n, n % 7, 0])])
    db.execute("CREATE INDEX by_distance ON items USING hnsw (embedding vector_l2_ops)")
    db.execute("ANALYZE items")
    query, point = "SELECT id FROM items ORDER BY embedding <-> %s LIMIT 3", [Vector([703.2, 3, 0])]
    assert "by_distance" in str(db.execute("EXPLAIN " + query, point).fetchall())
    print(*(row[0] for row in db.execute(query, point)))
