"""A damaged backup and a dead agent. The stack has two hosts, and `full` isolation if the argument says so."""

import os
import re
import signal
import sys

from playwright.sync_api import expect
from visit import DIRECTORY, sql, visit


def a_damaged_backup_and_its_restore_have_failed(console):
    console.tab("Backups")
    console.act("Back up now", {"Name": "spoilt"})
    expect(console.row("spoilt")).to_contain_text(re.compile("Completed|Verified"))
    [backup] = [each for each in console.call("GET", "backups")["backups"] if each["name"] == "spoilt"]
    for file in (DIRECTORY / "aws/s3").glob(f"*/{backup['locationRef']}*"):
        file.write_bytes(b"spoilt")
    console.act("Restore", within=console.row("spoilt"))
    console.await_state("Failed")
    expect(console.card("Connect")).to_contain_text("It could not be built")
    console.go("Backups")
    expect(console.row("spoilt").locator(".status.bad")).to_be_visible()
    expect(console.button("Restore", console.row("spoilt"))).to_have_count(0)
    console.look("damaged-backup")


def a_full_volume_has_a_banner(console):
    console.open("lone")
    node = DIRECTORY / "hosts/az2/nodes" / console.page.url.split("/")[-1] / "server"
    space = os.statvfs(node)
    with open(node / "ballast", "w") as ballast:
        os.posix_fallocate(ballast.fileno(), 0, space.f_bavail * space.f_frsize - (40 << 20))
    console.await_state("Storage full")
    console.look("storage-full")
    console.page.get_by_role("link", name="Enlarge it").click()
    console.act("Enlarge")
    console.await_state("Active")


def a_dead_agent_is_neither_safety_nor_failure(console, lone):
    page = console.page
    console.create("pair", "PostgreSQL", "High availability", Zone="az1")
    expect(console.card("Details")).to_contain_text("StandbyReady")
    os.kill(int((DIRECTORY / "hosts/az2/agent.pid").read_text()), signal.SIGKILL)
    expect(page.get_by_text("The standby is down, so no failover is possible")).to_be_visible()
    console.tab("Replication")
    expect(console.row("Standby")).to_contain_text("Down")
    expect(console.card("High availability")).to_contain_text("CommitsDo not wait")
    expect(console.button("Switch over")).to_be_disabled()
    console.look("standby-down")

    console.go("Instances")
    expect(console.row("pair")).to_contain_text("Standby down")
    expect(console.row("lone")).to_contain_text("Not reporting")
    page.get_by_role("link", name="lone", exact=True).click()
    assert console.copy("Connection string") == lone and sql(lone, "SELECT 1") == [1]
    console.look("not-reporting")
    console.go("Volumes")
    expect(console.row("disk")).to_contain_text("Not reporting")
    expect(console.button("Snapshot", console.row("disk"))).to_be_disabled()


with visit() as console:
    console.sign_in("demo")
    console.create("lone", "MariaDB", Zone="az2", Storage="1")
    lone = console.copy("Connection string")
    a_damaged_backup_and_its_restore_have_failed(console)
    if sys.argv[2] == "full":
        a_full_volume_has_a_banner(console)
    a_dead_agent_is_neither_safety_nor_failure(console, lone)
