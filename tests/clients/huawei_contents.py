"""Manages databases, users and grants, and checks each step in the server."""

from huawei import IS_MYSQL, PASSWORD, SqlError, connect, create, query, raises, rds, refused, run, sdk

db = create(password=None)
with raises(SqlError):
    connect(db)
rds.reset_pwd(sdk.ResetPwdRequest(instance_id=db, body=sdk.PwdResetRequest(db_user_pwd=PASSWORD)))


def create_database(name, character_set="utf8"):
    body = sdk.DatabaseForCreation(name=name, character_set=character_set)
    assert rds.create_database(sdk.CreateDatabaseRequest(instance_id=db, body=body)).resp == "successful"


def create_user(name):
    rds.create_db_user(
        sdk.CreateDbUserRequest(instance_id=db, body=sdk.UserForCreation(name=name, password=PASSWORD))
    )


def grant(database, **readonly):
    users = [sdk.UserWithPrivilege(name=name, readonly=value) for name, value in readonly.items()]
    rds.allow_db_user_privilege(
        sdk.AllowDbUserPrivilegeRequest(instance_id=db, body=sdk.GrantRequest(db_name=database, users=users))
    )


def as_user(user, statement):
    return query(db, statement, user=user, database="rds-test")


# Two of these are also the names of the lists' paths.
for name in ("rds-test", "detail"):
    create_database(name)
create_database("a$b", "latin1")
for name in ("writer", "reader", "detail"):
    create_user(name)
with refused("DBS.201035"):
    create_database("detail")
with refused("DBS.201201"):
    create_user("reader")
listed = rds.list_databases(sdk.ListDatabasesRequest(instance_id=db, page=1, limit=2))
assert [(each.name, each.character_set) for each in listed.databases] == [
    ("a$b", "latin1"),
    ("detail", "utf8"),
]
assert listed.total_count == 3
listed = rds.list_db_users(sdk.ListDbUsersRequest(instance_id=db, page=2, limit=2))
assert ([user.name for user in listed.users], listed.total_count) == (["writer"], 3)

query(db, "CREATE TABLE earlier AS SELECT 1 AS n", database="rds-test")
with refused("DBS.212013"):
    grant("rds-test", writer=False, nobody=False)
with refused("DBS.280128"):
    grant("absent", writer=False)
with raises(SqlError):
    as_user("writer", "SELECT 1")

grant("rds-test", writer=False, reader=True)
as_user("writer", "INSERT INTO earlier VALUES (2)")
as_user("writer", "CREATE TABLE later AS SELECT 3 AS n")
assert as_user("reader", "SELECT n FROM earlier UNION SELECT n FROM later ORDER BY n") == [1, 2, 3]
for statement in (
    "INSERT INTO later VALUES (4)",
    "DELETE FROM earlier",
    "CREATE TABLE own (n INT)",
    "DROP TABLE later",
):
    with raises(SqlError):
        as_user("reader", statement)
listed = rds.list_authorized_db_users(
    sdk.ListAuthorizedDbUsersRequest(instance_id=db, db_name="rds-test", page=1, limit=9)
)
assert [(user.name, user.readonly) for user in listed.users] == [("reader", True), ("writer", False)]

# They change places. The old writer loses even its own table, and its open session.
session = connect(db, user="writer", database="rds-test")
grant("rds-test", writer=True, reader=False)
with raises(SqlError):
    run(session, "INSERT INTO later VALUES (4)")
with raises(SqlError):
    as_user("writer", "INSERT INTO later VALUES (4)")
as_user("reader", "ALTER TABLE later ADD m INT")
listed = rds.list_authorized_databases(
    sdk.ListAuthorizedDatabasesRequest(instance_id=db, user_name="writer", page=1, limit=9)
)
assert [(each.name, each.readonly) for each in listed.databases] == [("rds-test", True)]

body = sdk.RevokeRequestBody(db_name="rds-test", users=[sdk.RevokeRequestBodyUsers(name="writer")])
rds.revoke(sdk.RevokeRequest(instance_id=db, body=body))
with raises(SqlError):
    as_user("writer", "SELECT 1")

rds.set_db_user_pwd(
    sdk.SetDbUserPwdRequest(instance_id=db, body=sdk.DbUserPwdRequest(name="reader", password="N3w-password"))
)
with raises(SqlError):
    as_user("reader", "SELECT 1")
assert query(db, "SELECT n FROM later", user="reader", password="N3w-password", database="rds-test") == [3]

if not IS_MYSQL:
    body = sdk.ExtensionRequest(database_name="rds-test", extension_name="postgres_fdw")
    rds.create_postgresql_extension(sdk.CreatePostgresqlExtensionRequest(instance_id=db, body=body))
    request = sdk.ListPostgresqlExtensionRequest(instance_id=db, database_name="rds-test")
    created = [each.name for each in rds.list_postgresql_extension(request).extensions if each.created]
    assert created == ["plpgsql", "postgres_fdw"]
    rds.delete_postgresql_extension(sdk.DeletePostgresqlExtensionRequest(instance_id=db, body=body))
    assert query(db, "SELECT extname FROM pg_extension", database="rds-test") == ["plpgsql"]

for name in ("writer", "reader", "detail"):
    rds.delete_db_user(sdk.DeleteDbUserRequest(instance_id=db, user_name=name))
    with raises(SqlError):
        connect(db, user=name)
assert query(db, "SELECT n FROM later", database="rds-test") == [3]
for name in ("rds-test", "detail"):
    rds.delete_database(sdk.DeleteDatabaseRequest(instance_id=db, db_name=name))
names = query(db, "SHOW DATABASES" if IS_MYSQL else "SELECT datname FROM pg_database")
assert {"rds-test", "detail", "a$b"} & set(names) == {"a$b"}
