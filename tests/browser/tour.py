"""The views that life.py leaves out. The stack has three hosts, a failed job and a failed clean-up."""

import re
import time

from playwright.sync_api import expect
from visit import expect_beside, is_refused, sql, until, visit


def tour_parameters_and_logs(console, root):
    page = console.page
    console.tab("Parameters")
    console.look("parameters")
    page.get_by_label("Filter parameters").fill("long_query")
    console.press("Edit", console.row("long_query_time"))
    value = console.fill({"Value": "soon"})
    console.send()
    expect_beside(value, re.compile("long_query_time"))
    console.submit({"Value": "0.1"})
    expect(console.row("long_query_time")).to_contain_text("Changed. The default is")
    sql(root, "SELECT SLEEP(0.2), '<b>slow</b>'")

    page.get_by_label("Filter parameters").fill("innodb_buffer_pool_size")
    row = console.row("innodb_buffer_pool_size")
    usual = row.locator("pre").inner_text()
    console.act("Edit", {"Value": str(int(usual) // 2)}, row)
    expect(row).to_contain_text(f"{usual}{int(usual) // 2} after a restart")
    expect(page.get_by_text("A parameter waits for a restart")).to_be_visible()
    console.look("waiting-parameter")
    console.act("Edit", {"Value": usual}, row)
    expect(row).not_to_contain_text("Changed")

    console.tab("Logs")
    expect(page.get_by_text("ready for connections").first).to_be_visible()
    console.look("error-log")
    page.get_by_label("Slow queries").check()
    expect(page.get_by_text("SELECT SLEEP(0.2), '<b>slow</b>'")).to_be_visible()
    console.look("slow-log")

    console.tab("Parameters")
    console.press("Reset", console.row("long_query_time"))
    until(lambda: sql(root, "SELECT @@long_query_time") != [0.1])

    console.tab("Metrics")
    for metric in "CPU", "Memory", "Connections", "Queries a second", "Disk used":
        expect(page.get_by_role("img", name=f"{metric} over time").locator("canvas")).to_be_visible()
    console.look("metrics")

    ages = [9000, 8700, 8400, 3000, 2700]
    points = [{"timestamp": (int(time.time()) - age) * 1000, "average": 1} for age in ages]
    page.route("**/metric-data?*", lambda route: route.fulfill(json={"datapoints": points}))
    page.get_by_label("6 hours").check()
    expect(console.card("CPU").get_by_role("img")).to_have_accessible_name(re.compile("with 1 gap$"))
    expect(console.card("CPU")).to_contain_text("No recent sample")


def tour_databases(console, root):
    sql(root, "CREATE DATABASE `..`", "CREATE DATABASE `a?b`", "CREATE DATABASE a")
    console.tab("Databases")
    console.act("Delete", {"to confirm": "a?b"}, console.row("a?b"))
    expect(console.row("a?b")).to_have_count(0)
    console.look("databases")
    console.press("Delete", console.row(".."))
    console.fill({"to confirm": ".."})
    console.send()
    expect(console.dialog.get_by_role("alert")).to_contain_text("A browser cannot send")
    console.page.keyboard.press("Escape")
    assert {"..", "a", "a?b"} & set(sql(root, "SHOW DATABASES")) == {"..", "a"}


def tour_settings(console, root):
    cache = sql(root, "SELECT @@innodb_buffer_pool_size")[0]
    console.tab("Settings")
    console.press("Resize")
    console.dialog.get_by_label("Size").select_option("3")
    console.submit()
    expect(console.page.get_by_role("region", name="Size")).to_contain_text("2 GB memory")
    console.await_active("shop")
    assert sql(root, "SELECT @@innodb_buffer_pool_size") == [2 * cache]
    for size in "45", "60":
        console.act("Enlarge", {"Storage": size})
        expect(console.page.get_by_role("region", name="Storage")).to_contain_text(f"{size} GB")
        console.await_active("shop")

    sql(root, "CREATE TABLE a.fleeting (n INT) ENGINE=MEMORY", "INSERT INTO a.fleeting VALUES (1)")
    console.act("Restart")
    console.await_jobs()
    assert sql(root, "SELECT n FROM a.fleeting") == []
    sql(root, "DROP TABLE a.fleeting")


def tour_replication(console):
    console.create("billing", "PostgreSQL", "High availability")
    root = console.copy("Connection string")
    started = sql(root, "SELECT pg_postmaster_start_time()")
    console.tab("Replication")
    expect(console.row("Standby")).to_contain_text(re.compile(r"\d s"))
    zone = console.row("Standby").get_by_text(re.compile("^az")).inner_text()
    console.act("Switch over")
    console.await_jobs()
    expect(console.row("Primary")).to_contain_text(zone)
    assert sql(root, "SELECT pg_postmaster_start_time()") != started

    console.act("Add a read replica")
    console.await_active("billing-replica")
    console.open("billing")
    console.tab("Replication")
    expect(console.row("billing-replica")).to_contain_text(re.compile(r"\d s"))
    console.look("replication")
    assert not is_refused(root)


def tour_volumes(console):
    console.go("Volumes")
    console.press("New volume")
    size = console.fill({"Name": "scratch", "Size": "0"})
    console.send()
    expect_beside(size, re.compile("positive integer"))
    console.submit({"Size": "2"})
    expect(console.row("scratch")).to_contain_text("Available")
    console.act("Extend", {"Size": "3"}, console.row("scratch"))
    expect(console.row("scratch")).to_contain_text("Available3 GB")
    console.act("Snapshot", {"Name": "nightly"}, console.row("scratch"))
    expect(console.page.get_by_role("status")).to_contain_text("Take the snapshot: nightlyAvailable")
    expect(console.button("Delete", console.row("scratch"))).to_be_disabled()
    console.go("Snapshots")
    expect(console.row("nightly")).to_contain_text("Available")
    console.look("snapshots")
    console.act("New volume", {"Name": "copy"}, console.row("nightly"))
    console.go("Volumes")
    expect(console.row("copy")).to_contain_text("Available")
    console.look("volumes")
    console.go("Quotas")
    expect(console.page.get_by_role("region", name="Volumes and snapshots")).to_contain_text(
        "9 GB of 1,000 GB"
    )
    console.look("quotas")


def tour_as_admin(console):
    page = console.page
    expect(page.get_by_role("link", name="Hosts")).to_have_count(0)
    page.goto("/console/hosts")
    expect(page.get_by_role("alert")).to_contain_text("operator")
    console.press("Sign out")

    page.get_by_role("link", name="Browse the API").click()
    page.get_by_label("Filter operations").fill("snapshot of a volume")
    expect(page.get_by_text("/volume/v3/{project}/snapshots", exact=True)).to_be_visible()
    page.get_by_label("Filter operations").fill("create an instance")
    page.get_by_text("/v1.0/{project}/instances", exact=True).click()
    expect(page.get_by_text("A flavor's id or URL.")).to_be_visible()
    console.look("api")
    page.get_by_role("link", name="Sign in").click()

    console.sign_in("admin")
    console.go("Hosts")
    expect(page.get_by_role("row").filter(has_text="Ready")).to_have_count(3)
    console.look("hosts")
    console.go("Failed jobs")
    expect(console.row("Create the instance")).to_contain_text("Its status was reset.")
    expect(console.row("Create the instance")).to_contain_text(re.compile(r"doomed.*admin\s*az1"))
    console.look("failed-jobs")
    console.press("Retry")
    expect(console.button("Retry")).to_have_count(0)


with visit() as console:
    console.sign_in("demo")
    console.create("shop", "MariaDB", Size="1 GB memory, 1 vCPU")
    root = console.copy("Connection string")
    tour_databases(console, root)
    tour_settings(console, root)
    tour_parameters_and_logs(console, root)
    tour_replication(console)
    console.go("Instances")
    console.look("instances")
    tour_volumes(console)
    tour_as_admin(console)
