"""A newcomer's way through an instance's life, with each effect checked in SQL."""

import re
import sys
import time
from datetime import datetime, timedelta, timezone
from urllib.parse import urlsplit

from playwright.sync_api import expect
from visit import expect_beside, is_refused, sql, stack, until, visit

ENGINE = sys.argv[2]
MARKUP = "<img src=x onerror=alert(1)>"
# The field has the order of the browser's own language, which is not the page's.
KEYS_FOR_A_TIME = "%m%d%Y%I%M%S%p"
BROWSERS_ZONE = timezone(timedelta(hours=5, minutes=30))


def elsewhere(url, other):
    return url.replace(urlsplit(url).hostname, urlsplit(other).hostname)


with visit() as console:
    page, dialog = console.page, console.dialog

    # By keyboard alone, as far as the first refusals.
    expect(page.get_by_label("User")).to_be_focused()
    page.keyboard.type("demo")
    page.keyboard.press("Tab")
    page.keyboard.type("wrong\n")
    expect_beside(page.get_by_label("Password"), "The user name or the credentials are wrong.")
    console.look("sign-in")
    console.sign_in("demo")
    expect(page.get_by_text("No instances yet")).to_be_visible()
    expect(page.get_by_role("heading", level=1)).to_be_focused()
    console.look("no-instances")
    page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    expect(page.get_by_label("Engine")).to_be_visible()
    expect(page.locator(".unloaded")).to_have_count(0)
    page.keyboard.type("  \n")
    expect_beside(page.get_by_label("Name"), re.compile("name"))
    page.keyboard.type("shop")
    expect(page.get_by_role("alert")).to_have_count(0)
    page.get_by_text("Size and zone").press("Enter")
    size = console.fill({"Storage": "0"}, page)
    size.press("Enter")
    expect_beside(size, re.compile("^[^']*size[^']*$"))

    console.create("shop", ENGINE, Storage="45")
    assert sql(console.copy("Connection string"), "SELECT 1") == [1]

    console.tab("Databases")
    console.act("New database", {"Name": "orders"})
    console.tab("Users")
    console.press("New user")
    password = console.fill({"Name": "ann o#1", "Password": "semi;colon"})
    console.fill({"orders": "Read and write"})
    console.send()
    expect_beside(password, re.compile("^A password cannot contain quotes"))
    console.look("refusal")
    console.submit({"Password": "p@ss:w%rd!"})
    expect(console.row("ann o#1")).to_contain_text("orders")
    console.look("users")
    ann = console.copy("Connection string", "ann o#1")
    sql(ann, "CREATE TABLE sold (n INT)", "INSERT INTO sold VALUES (1)")
    assert ("//ann%20o%231@" if ENGINE == "PostgreSQL" else "'--user=ann o#1'") in console.copy("Command")
    console.look("overview")

    console.tab("Backups")
    expect(page.get_by_role("slider")).to_be_visible()
    expect(page.get_by_text("Verified", exact=True)).to_be_visible()
    console.act("Back up now", {"Name": "one-row"})
    expect(console.row("one-row")).to_contain_text(re.compile("Completed|Verified"))
    sql(ann, "INSERT INTO sold VALUES (2)")
    moment = int(time.time()) + 2
    until(lambda: time.time() > moment + 1)
    sql(ann, "INSERT INTO sold VALUES (3)")

    slider, exact = page.get_by_role("slider"), page.get_by_label("Exact time")
    until(lambda: int(slider.get_attribute("max")) > (moment + 1) * 1000)
    exact.fill("2001-01-01T00:00:01")
    exact.blur()
    expect(page.get_by_text("That time cannot be restored")).to_be_visible()
    expect(console.button("Restore to this time")).to_be_disabled()
    slider.fill(str((moment + 1) * 1000))
    slider.press("ArrowLeft")
    local = datetime.fromtimestamp(moment, BROWSERS_ZONE).strftime("%Y-%m-%dT%H:%M:%S")
    expect(exact).to_have_value(local.removesuffix(":00"))
    console.look("backups")

    # A time that is typed slowly outlasts the refreshes meanwhile.
    slider.fill(slider.get_attribute("min"))
    exact.focus()
    for key in datetime.fromtimestamp(moment, BROWSERS_ZONE).strftime(KEYS_FOR_A_TIME):
        page.keyboard.type(key, delay=450)
    expect(exact).to_be_focused()
    expect(exact).to_have_value(local.removesuffix(":00"))
    console.press("Restore to this time")
    console.look("restore")
    console.submit({"Name": "earlier"})
    console.await_active("earlier")
    earlier = elsewhere(ann, console.copy("Connection string"))
    assert sql(earlier, "SELECT n FROM sold ORDER BY n") == [1, 2]

    console.tab("Users")
    console.act("Access", {"orders": "Read"}, console.row("ann o#1"))
    assert is_refused(earlier, "INSERT INTO sold VALUES (4)") and not is_refused(
        earlier, "SELECT n FROM sold"
    )
    console.act("Delete", {"to confirm": "ann o#1"}, console.row("ann o#1"))
    assert is_refused(earlier)

    console.open("shop")
    console.tab("Backups")
    console.press("Restore", console.row("one-row"))
    dialog.get_by_label("In place").check()
    console.submit({"to confirm": "shop"})
    expect(page.get_by_role("status")).to_contain_text("Restore the instance: shop")
    console.await_jobs()
    assert sql(ann, "SELECT n FROM sold") == [1]

    console.tab("Settings")
    console.act("Rename", {"Name": MARKUP})
    console.open(MARKUP)
    expect(page).to_have_title(f"{MARKUP} · Wellhouse")
    console.tab("Settings")
    console.look("settings")
    console.press("Delete instance")
    typed = console.fill({f"Type {MARKUP} to confirm": "shop"})
    console.send()
    expect_beside(typed, "That is not its name.")
    expect(page.locator("main img")).to_have_count(0)
    assert not is_refused(ann)
    console.submit({"to confirm": MARKUP})
    expect(page.get_by_role("link", name="earlier")).to_be_visible()
    expect(page.get_by_role("link", name=MARKUP)).to_have_count(0)
    assert is_refused(ann)

    console.go("Backups")
    expect(console.row("one-row")).to_contain_text(f"shop Deleted{ENGINE}")
    console.look("all-backups")
    console.act("Restore", {"Name": "revived"}, console.row("one-row"))
    console.await_active("revived")
    assert sql(elsewhere(ann, console.copy("Connection string")), "SELECT n FROM sold") == [1]
    expect(console.card("Details")).to_contain_text("45 GB")

    console.go("Backups")
    console.press("Restore to a time")
    page.get_by_role("slider").fill(str(moment * 1000))
    console.press("Restore to this time")
    console.fill({"Name": "then"})
    console.send()
    console.await_active("then")
    assert sql(elsewhere(ann, console.copy("Connection string")), "SELECT n FROM sold ORDER BY n") == [1, 2]

    # A reload keeps the session and the view. Signing out ends the token.
    page.reload()
    console.await_active("then")
    kept = page.evaluate("({...sessionStorage})")
    console.press("Sign out")
    expect(page.get_by_role("button", name="Sign in")).to_be_visible()
    page.evaluate("kept => Object.assign(sessionStorage, kept)", kept)
    with page.expect_response(lambda reply: reply.status == 401 and reply.url.startswith(stack["url"])):
        page.reload()
    expect(page.get_by_text("Your session has ended")).to_be_visible()
