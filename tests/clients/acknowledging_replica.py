"""Asks for a MySQL or MariaDB server's binary log as a semi-synchronous replica does, until the server ends that."""

import os
import struct
import sys

import pymysql

COM_BINLOG_DUMP = 0x12

server = pymysql.connect(
    host=os.environ["HOST"], port=int(os.environ["PORT"]), user="root", password=os.environ["MYSQL_PWD"]
)
cursor = server.cursor()
cursor.execute(
    "SET @rpl_semi_sync_slave = 1, @rpl_semi_sync_replica = 1, @mariadb_slave_capability = 4,"
    " @master_binlog_checksum = @@global.binlog_checksum, @source_binlog_checksum = @@global.binlog_checksum"
)
cursor.execute("SHOW BINARY LOGS")
newest = cursor.fetchall()[-1][0]
server._execute_command(COM_BINLOG_DUMP, struct.pack("<IHI", 4, 0, 4711) + newest.encode())
try:
    while not server._read_packet().is_eof_packet():
        pass
except pymysql.OperationalError as error:
    print(error)
sys.exit("terminating connection")
