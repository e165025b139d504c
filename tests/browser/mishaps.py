"""Lost replies, slow ones, failed loads and awkward names. The stack's project has 500 instances."""

import re
from urllib.parse import urlsplit

from playwright.sync_api import expect
from visit import PLAIN_HOST, expect_beside, is_refused, sql, stack, until, visit


def lose_next_reply(page, path):
    def lose(route):
        if route.request.method == "GET":
            return route.fallback()
        route.fetch()
        route.abort()
        page.unroute(path)

    page.route(path, lose)


def a_create_happens_once_and_as_it_was_entered(console):
    page = console.page
    page.get_by_role("link", name="New instance").click()
    page.get_by_text("Size and zone").click()
    console.fill({"Name": "shop", "Size": "2 GB memory, 1 vCPU", "Storage": "200"}, page)
    page.get_by_label("Engine").select_option(label="MariaDB 10.11")
    lose_next_reply(page, "**/instances")
    console.press("Create instance")
    expect(page.get_by_role("alert")).to_contain_text("did not answer")
    console.press("Create instance")
    console.await_active("shop")
    expect(console.card("Details")).to_contain_text(re.compile("2 GB memory.*200 GB"))


def the_list_is_searched(console):
    console.go("Instances")
    expect(console.page.get_by_role("row")).to_have_count(1 + 501)
    console.page.get_by_label("Name, engine or status").fill("SHOP")
    expect(console.page.get_by_role("row")).to_have_count(1 + 1)
    console.page.get_by_role("link", name="shop").click()


def what_was_sent_cannot_be_cancelled(console, root):
    page, held = console.page, []
    sql(root, "CREATE DATABASE querySelector", "CREATE DATABASE " + "w" * 64)
    console.tab("Databases")
    page.route("**/databases/w*", lambda route: held.append(route))
    console.press("Delete", console.row("w" * 64))
    console.fill({"to confirm": "w" * 64})
    console.look("long-name")
    console.send()
    expect(console.button("Cancel")).to_be_disabled()
    page.keyboard.press("Escape")
    expect(console.dialog).to_be_visible()
    # As a browser may do after several of those.
    console.dialog.evaluate("dialog => dialog.close()")
    expect(console.dialog).to_have_count(0)
    held[0].fulfill(status=503)
    expect(page.get_by_role("status")).to_contain_text("status 503")
    console.press("Dismiss")


def users_are_told_apart(console):
    page = console.page
    console.tab("Users")
    console.act(
        "New user", {"Name": "app", "Password": "far", "From": "10.%", "querySelector": "Read and write"}
    )
    console.press("New user")
    console.fill({"Name": "app", "Password": "near"})
    console.dialog.get_by_label("app", exact=True).select_option(label="Read")
    console.submit()
    expect(console.row("Anywhere")).to_contain_text("app (read only)")
    assert re.search("//app:far@.*/querySelector", console.copy("Connection string", "app, from 10.%"))
    near = console.copy("Connection string", "app")
    assert sql(near, "SELECT DATABASE()") == ["app"] and is_refused(near, "CREATE TABLE t (n INT)")

    console.tab("Users")
    page.route("**/databases?*", lambda route: route.fulfill(status=503))
    console.press("Access", console.row("Anywhere"))
    expect(console.dialog.get_by_role("alert")).to_be_visible()
    console.send()
    expect(console.dialog.get_by_role("alert")).to_be_visible()
    page.unroute("**/databases?*")
    console.submit({"querySelector": "Read and write"})
    sql(near, "CREATE TABLE querySelector.t (n INT)")


def history_is_not_lost_by_a_slip(console):
    console.tab("Backups")
    console.press("Change policy")
    console.fill({"Days to keep": "0"})
    expect(console.dialog).to_contain_text("All past times can then never be restored")
    typed = console.fill({"to confirm": "yes"})
    console.send()
    expect_beside(typed, "That is not its name.")
    console.submit({"Days to keep": "1", "to confirm": "shop"})
    expect(console.card("Restore to a time")).to_contain_text("kept for 1 day.")


def refusals_use_names(console):
    console.tab("Settings")
    console.press("Delete instance")
    console.call("PUT", "instances/shop", {"instance": {"deletion_protection": True}})
    console.fill({"to confirm": "shop"})
    console.send()
    expect(console.dialog.get_by_role("alert")).to_contain_text(
        "The instance “shop” has deletion protection on"
    )
    console.press("Cancel")
    expect(console.button("Delete instance")).to_be_disabled()


with visit() as console:
    console.sign_in("demo")
    a_create_happens_once_and_as_it_was_entered(console)
    the_list_is_searched(console)
    root = console.copy("Connection string")
    what_was_sent_cannot_be_cancelled(console, root)
    users_are_told_apart(console)
    history_is_not_lost_by_a_slip(console)
    refusals_use_names(console)

with visit(stack["url"].replace(urlsplit(stack["url"]).hostname, PLAIN_HOST)) as console:
    page = console.page
    console.sign_in("demo")
    assert not page.evaluate("isSecureContext")
    console.open("shop")
    console.press("Copy: Connection string")
    console.go("Instances")
    search = page.get_by_label("Name, engine or status")

    def is_pasted():
        search.fill("")
        search.press("Control+V")
        return search.input_value() == root

    until(is_pasted)
