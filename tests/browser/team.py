"""A team's week: branches, the bin, upgrades, people, and emptying a host. The argument is a later PostgreSQL."""

import re
import sys
from http.server import BaseHTTPRequestHandler, HTTPServer
from threading import Thread

import psycopg2
from playwright.sync_api import expect
from visit import expect_beside, is_refused, sql, until, visit


def branch_and_reset(console, shop):
    console.act("New branch", {"Name": "pr-12", "Sleep when": "5 minutes", "Delete after": "7 days"})
    console.await_active("pr-12")
    expect(console.card("Details")).to_contain_text(re.compile("When idle for 5 minutes.*Expires"))
    branch = console.copy("Connection string")
    sql(branch, "INSERT INTO sold VALUES (2)")
    console.act("New branch", {"Name": "nested"})
    console.await_active("nested")
    console.open("shop")
    console.tab("Branches")
    expect(console.page.get_by_role("row").get_by_role("link")).to_have_text(["pr-12", "nested"])
    console.look("branches")
    sql(shop, "INSERT INTO sold VALUES (3)")
    console.act("Reset", {"to confirm": "pr-12"}, console.row("pr-12"))
    until(lambda: not is_refused(branch, "SELECT 1 / count(*) FROM sold WHERE n = 3"))
    console.open("pr-12")
    assert sql(branch, "SELECT n FROM sold ORDER BY n") == [1, 3]

    console.call("PUT", "instances/pr-12", {"instance": {"sleep_after_seconds": 1}})
    console.await_state("Asleep")
    console.go("Instances")
    console.look("instances")
    console.page.get_by_role("link", name="pr-12").click()
    console.tab("Settings")
    console.act("Change", {"Sleep when": "Never"}, console.card("Sleep"))
    expect(console.card("Sleep")).to_contain_text("Never")
    console.act("Change", {"Delete after": "Never"}, console.card("Expiry"))
    expect(console.card("Expiry")).to_contain_text("Never")
    return branch


def stop_delete_and_bring_back(console, branch):
    console.act("Stop")
    console.await_state("Stopped")
    assert is_refused(branch)
    console.press("Start")
    console.await_state("Active")
    console.act("Delete instance", {"to confirm": "pr-12"})
    console.go("Recycle bin")
    expect(console.row("pr-12")).to_contain_text("PostgreSQL")
    console.look("recycle-bin")
    console.act("Bring back", {"Name": "kept"})
    console.await_active("kept")
    assert sql(console.copy("Connection string"), "SELECT count(*) FROM sold") == [2]


def upgrade(console):
    kept = console.copy("Connection string")
    console.tab("Settings")
    console.act("Rehearse", {"Version": sys.argv[2]})
    expect(console.card("Version")).to_contain_text("The rehearsal passed")
    console.look("settings")
    console.act("Upgrade", {"Version": sys.argv[2], "to confirm": "kept"})
    expect(console.card("Version")).to_contain_text(f"Upgrade: {sys.argv[2]}Success")
    assert sql(kept, "SELECT version()")[0].startswith(sys.argv[2])


def extensions_and_sessions(console, shop):
    console.open("shop")
    console.tab("Databases")
    console.press("Extensions", console.row("app"))
    console.fill({"Filter extensions": "pg_trgm"})
    console.press("Install", console.row("pg_trgm").last)
    expect(console.dialog).to_contain_text("Installed")
    console.look("extensions")
    console.press("Close")
    assert sql(shop, "SELECT similarity('a', 'a')") == [1]

    holder = psycopg2.connect(shop)
    holder.cursor().execute("LOCK TABLE sold")
    console.tab("Queries")
    expect(console.card("Top statements")).to_contain_text("sold")
    console.look("queries")
    console.act("End", within=console.card("Sessions").get_by_role("row").filter(has_text="LOCK TABLE"))
    assert sql(shop, "SET lock_timeout = '60s'", "SELECT count(*) FROM sold") == [2]


def templates(console, shop):
    console.go("Templates")
    console.act("New template", {"Name": "strict"})
    console.act("Edit", {"Value": "4321"}, console.row("lock_timeout"))
    expect(console.row("lock_timeout")).to_contain_text("4321Changed")
    console.open("shop")
    console.tab("Parameters")
    console.press("Template")
    console.dialog.get_by_role("combobox").select_option(label="strict")
    console.submit()
    until(lambda: sql(shop, "SHOW lock_timeout") == ["4321ms"])
    console.go("Templates")
    expect(console.row("strict")).to_contain_text("1 instance")
    console.look("templates")


def replicas(console, shop):
    console.open("shop")
    console.tab("Replication")
    console.act("Add a read replica")
    console.await_active("shop-replica")
    replica = console.copy("Connection string")
    expect(console.page.get_by_role("navigation", name="Instance")).not_to_contain_text("Backups")
    console.tab("Replication")
    console.act("Promote")
    expect(console.row("shop")).to_contain_text("Active")
    sql(replica, "INSERT INTO sold VALUES (4)")
    until(lambda: not is_refused(shop, "SELECT 1 / count(*) FROM sold WHERE n = 4"))
    console.act("Detach", {"to confirm": "shop"}, console.row("shop"))
    until(lambda: not is_refused(shop, "INSERT INTO sold VALUES (5)"))


def webhooks_and_events(console):
    bodies = []

    class Receiver(BaseHTTPRequestHandler):
        def do_POST(self):
            bodies.append(self.rfile.read(int(self.headers["content-length"])))
            self.send_response(204)
            self.end_headers()

    server = HTTPServer(("127.0.0.1", 0), Receiver)
    Thread(target=server.serve_forever, daemon=True).start()
    console.go("Webhooks")
    console.press("New webhook")
    console.fill({"Name": "chat", "URL": f"http://127.0.0.1:{server.server_port}/"})
    console.send()
    expect(console.dialog).to_contain_text("whsec_")
    console.press("Close")
    console.press("Test")
    expect(console.row("chat")).to_contain_text("Delivered")
    assert b"webhook.test" in bodies[0]
    console.look("webhooks")
    console.go("Events")
    expect(console.row("webhook.create")).to_contain_text(re.compile("chat.*Done.*admin"))
    console.look("events")


def evacuate(console, shop):
    zone = console.call("GET", "instances/shop")["instance"]["availability_zone"]
    console.go("Hosts")
    console.press("Evacuate", console.row(zone))
    expect(console.row("shop").last).to_contain_text("Can leave")
    console.look("evacuate")
    console.send()
    expect(console.dialog).to_contain_text("The host is empty")
    console.press("Close")
    console.press("Undrain")
    expect(console.row(zone)).to_contain_text("Ready")
    assert console.call("GET", "instances/shop")["instance"]["availability_zone"] != zone
    assert sql(shop, "SELECT max(n) FROM sold") == [5]


def a_reader_joins_and_sees_no_control(console):
    page = console.page
    console.go("People")
    console.press("Add a member")
    console.fill({"Name": "auditor", "Role": "Member"})
    console.send()
    password = console.dialog.locator("code").inner_text()
    console.press("Close")
    console.press("Role", console.row("auditor"))
    console.dialog.get_by_role("combobox").select_option(label="Reader")
    console.submit()
    expect(console.row("auditor")).to_contain_text("Reader")
    console.press("New credential")
    console.fill({"Name": "ci"})
    console.send()
    expect(console.dialog).to_contain_text("OS_APPLICATION_CREDENTIAL_SECRET=")
    console.press("Close")
    expect(console.row("ci")).to_contain_text("Member")
    console.look("people")
    console.press("Sign out")

    console.sign_in("auditor", password)
    console.press("Change your password")
    old = console.fill({"New password": "a new password", "Current password": "a wrong one"})
    console.send()
    expect_beside(old, re.compile("wrong"))
    console.submit({"Current password": password})
    expect(page.get_by_text("Your password is changed")).to_be_visible()
    console.sign_in("auditor", "a new password")

    def expect_no_control():
        expect(page.get_by_role("progressbar")).to_have_count(0)
        expect(page.get_by_role("alert")).to_have_count(0)
        controls = page.locator("main :is(button, .button):not([aria-label^=Copy])").all_inner_texts()
        assert set(controls) <= {"Extensions", "Newer", "Older"}, (page.url, controls)

    for view in "Instances", "Backups", "Recycle bin", "Templates", "Volumes", "Events", "Webhooks":
        console.go(view)
        expect(page.get_by_role("heading", level=1)).to_have_text(view)
        expect_no_control()
    console.open("shop")
    tabs = page.get_by_role("navigation", name="Instance").get_by_role("link").all_inner_texts()
    assert not {"Logs", "Queries"} & set(tabs)
    for tab in tabs:
        console.tab(tab)
        expect(page.locator(".tabs [aria-current]")).to_have_text(tab)
        expect_no_control()


with visit() as console:
    console.sign_in("admin")
    versions = console.call("GET", "datastores/postgresql/versions")["versions"]
    oldest = min(versions, key=lambda version: int(version["name"]))
    console.call("PATCH", f"mgmt/datastore-versions/{oldest['id']}", {"default": True})
    console.create("shop", "PostgreSQL")
    shop = console.copy("Connection string")
    sql(shop, "CREATE TABLE sold AS SELECT 1 AS n")
    stop_delete_and_bring_back(console, branch_and_reset(console, shop))
    upgrade(console)
    extensions_and_sessions(console, shop)
    templates(console, shop)
    replicas(console, shop)
    webhooks_and_events(console)
    evacuate(console, shop)
    a_reader_joins_and_sees_no_control(console)
