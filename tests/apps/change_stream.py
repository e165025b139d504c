"""Does as Debezium does: notes where the stream is, then reads a row that is written after that. Prints its text."""

import os
import sys

INSERT = "INSERT INTO notes VALUES (1, 'streamed')"


def from_binary_log():
    import pymysql
    from pymysqlreplication import BinLogStreamReader
    from pymysqlreplication.row_event import WriteRowsEvent

    login = {key.lower(): os.environ[key] for key in ["HOST", "USER", "PASSWORD"]}
    login["port"] = int(os.environ["PORT"])
    db = pymysql.connect(**login, database="app", autocommit=True).cursor()
    db.execute(
        "SHOW MASTER STATUS" if "MariaDB" in db.connection.server_version else "SHOW BINARY LOG STATUS"
    )
    file, position, *_ = db.fetchone()
    db.execute(INSERT)
    start = {"log_file": file, "log_pos": position, "resume_stream": True}
    for event in BinLogStreamReader(login, server_id=5400, only_events=[WriteRowsEvent], **start):
        print(list(event.rows[0]["values"].values())[1])


def from_slot():
    import psycopg2
    from psycopg2.extras import LogicalReplicationConnection

    db = psycopg2.connect(dbname="app")
    db.autocommit = True
    db.cursor().execute("CREATE PUBLICATION dbz_publication FOR ALL TABLES")
    stream = psycopg2.connect(dbname="app", connection_factory=LogicalReplicationConnection).cursor()
    stream.create_replication_slot("debezium", output_plugin="pgoutput")
    db.cursor().execute(INSERT)

    def show(message):
        if message.payload.startswith(b"I"):
            print(message.payload[-len("streamed") :].decode())
            sys.exit()

    stream.start_replication("debezium", options={"proto_version": 1, "publication_names": "dbz_publication"})
    stream.consume_stream(show)


from_slot() if os.environ["DIALECT"] == "postgresql" else from_binary_log()
