"""Works with parameter templates and logs, and checks each step in the server."""

from datetime import UTC, datetime, timedelta, timezone

from huawei import (
    ENGINE,
    IS_MYSQL,
    VERSION,
    SqlError,
    connect,
    create,
    finish,
    query,
    raises,
    rds,
    refused,
    restart,
    sdk,
    setting,
)

LIVE, AT_START = ("wait_timeout", "back_log") if IS_MYSQL else ("lock_timeout", "max_connections")

templates = rds.list_configurations(sdk.ListConfigurationsRequest()).configurations
[default] = [
    each for each in templates if each.name == f"Default-{ENGINE}-{VERSION}" and not each.user_defined
]
with refused("DBS.212003"):
    rds.delete_configuration(sdk.DeleteConfigurationRequest(config_id=default.id))
with refused("DBS.212003"):
    rds.update_configuration(
        sdk.UpdateConfigurationRequest(config_id=default.id, body=sdk.ConfigurationForUpdate(name="mine"))
    )

body = sdk.ConfigurationForCreation(
    name="tuned",
    values={LIVE: "500", AT_START: "150"},
    datastore=sdk.ParaGroupDatastore(type=ENGINE.lower(), version=VERSION),
)
tuned = rds.create_configuration(sdk.CreateConfigurationRequest(body=body)).configuration.id
with refused("DBS.201201"):
    rds.create_configuration(sdk.CreateConfigurationRequest(body=body))
db = create(configuration_id=tuned)


def values():
    return [setting(db, LIVE), setting(db, AT_START)]


def change(**wanted):
    body = sdk.UpdateInstanceConfigurationRequestBody(values=wanted)
    return rds.update_instance_configuration(
        sdk.UpdateInstanceConfigurationRequest(instance_id=db, body=body)
    ).restart_required


assert values() == ["500", "150"]
assert not change(**{LIVE: "600"})
assert change(**{LIVE: "700", AT_START: "160"})
assert values() == ["700", "150"]
shown = rds.show_instance_configuration(
    sdk.ShowInstanceConfigurationRequest(instance_id=db)
).configuration_parameters
assert {each.name: (each.value, each.restart_required) for each in shown}[AT_START] == ("160", True)
restart(db)
assert values() == ["700", "160"]
with refused("DBS.280271"):
    change(**{LIVE: "800", AT_START: "0"})
with refused("DBS.280270"):
    change(**{LIVE: "800", "datadir": "/"})
assert values() == ["700", "160"]

# A template's change reaches the instance only when it is applied.
body = sdk.ConfigurationForUpdate(description="Tuned", values={LIVE: "900"})
rds.update_configuration(sdk.UpdateConfigurationRequest(config_id=tuned, body=body))
shown = rds.show_configuration(sdk.ShowConfigurationRequest(config_id=tuned))
assert (shown.description, {each.name: each.value for each in shown.configuration_parameters}[LIVE]) == (
    "Tuned",
    "900",
)
assert values() == ["700", "160"]
body = sdk.ApplyConfigurationRequest(instance_ids=[db])
applied = rds.enable_configuration(sdk.EnableConfigurationRequest(config_id=tuned, body=body))
assert applied.success and applied.apply_results[0].restart_required and values() == ["900", "160"]
with refused("DBS.212032"):
    rds.delete_configuration(sdk.DeleteConfigurationRequest(config_id=tuned))
finish(
    rds.apply_configuration_async(sdk.ApplyConfigurationAsyncRequest(config_id=default.id, body=body)).job_id
)
assert setting(db, LIVE) == ("28800" if IS_MYSQL else "0")
rds.delete_configuration(sdk.DeleteConfigurationRequest(config_id=tuned))
with refused("DBS.212001"):
    rds.show_configuration(sdk.ShowConfigurationRequest(config_id=tuned))

now = datetime.now(UTC).astimezone(timezone(timedelta(hours=8)))
start, end = ((now + timedelta(minutes=minutes)).strftime("%Y-%m-%dT%H:%M:%S%z") for minutes in (-30, 30))
period = {"instance_id": db, "start_date": start, "end_date": end}
with raises(SqlError):
    connect(db, user="intruder")
errors = rds.list_error_logs(sdk.ListErrorLogsRequest(**period, level="WARNING" if IS_MYSQL else "FATAL"))
assert any("intruder" in entry.content for entry in errors.error_log_list), errors
if IS_MYSQL:
    change(long_query_time="0.05")
    query(db, "SELECT SLEEP(0.1)")
    query(db, "DO 1")
    expected = ("SELECT SLEEP(0.1);", "root", "1")
else:
    change(log_min_duration_statement="50")
    query(db, "SELECT pg_sleep(0.1)")
    expected = ("SELECT pg_sleep(0.1)", "root", "0")
slow = rds.list_slow_logs(sdk.ListSlowLogsRequest(**period, type="SELECT")).slow_log_list[0]
assert (slow.query_sample, slow.users, slow.rows_sent) == expected, slow
