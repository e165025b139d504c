"""What the scripts that drive the console share. Each is run as: SCRIPT CREDENTIALS_FILE [ARGUMENT].

With SCREENSHOTS set to a directory, they leave a picture of each view there.
"""

import json
import os
import shutil
import sys
import time
from contextlib import closing, contextmanager
from pathlib import Path
from urllib.parse import unquote, urlsplit
from urllib.request import ProxyHandler, Request, build_opener

import psycopg2
import pymysql
from playwright.sync_api import expect, sync_playwright

PATIENCE = 120
DESK, PHONE = {"width": 1280, "height": 800}, {"width": 375, "height": 740}
SqlError = (pymysql.Error, psycopg2.Error)

DIRECTORY = Path(sys.argv[1]).parent
AXE = Path(__file__).parents[2] / "functions/console/web/node_modules/axe-core/axe.min.js"
# A name that the browser does not take for a secure origin, as it does any loopback address.
PLAIN_HOST = "wellhouse.test"

stack = json.loads(Path(sys.argv[1]).read_text())
expect.set_options(timeout=PATIENCE * 1000)


@contextmanager
def visit(url=stack["url"]):
    """Fails if the page throws, opens an alert, breaks its policy, or puts the token in a URL."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=shutil.which("chromium") or shutil.which("google-chrome"),
            env={**os.environ, "LANGUAGE": "en_US", "LC_ALL": "C.UTF-8"},
            args=[
                f"--host-resolver-rules=MAP {PLAIN_HOST} 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.*",
                "--no-proxy-server",
            ],
        )
        # The zone is far from UTC, so that mixing the two up cannot pass.
        page = browser.new_context(
            base_url=url,
            viewport=DESK,
            locale="en-GB",
            timezone_id="Asia/Kolkata",
            permissions=["clipboard-read", "clipboard-write"],
        ).new_page()
        page.set_default_timeout(PATIENCE * 1000)
        troubles, requests = [], []

        def note(message):
            if message.type == "error" and not message.text.startswith("Failed to load resource"):
                troubles.append(message.text)

        page.on("console", note)
        page.on("pageerror", troubles.append)
        page.on("dialog", lambda dialog: (troubles.append(dialog.message), dialog.dismiss()))
        page.on("request", lambda request: requests.append((request.url, request.headers)))
        page.goto(url + "/console")
        try:
            yield Console(page)
        except BaseException:
            print(troubles, page.url, page.locator("body").aria_snapshot(), sep="\n", file=sys.stderr)
            raise
        assert not troubles, troubles
        tokens = {headers["x-auth-token"] for _, headers in requests if "x-auth-token" in headers}
        assert tokens
        for target, _ in requests:
            assert target.startswith(url + "/") and not any(token in target for token in tokens), target


class Console:
    def __init__(self, page):
        self.page = page
        self.dialog = page.get_by_role("dialog").last

    def sign_in(self, user, password=None):
        self.page.get_by_label("User").fill(user)
        self.page.get_by_label("Password").fill(password or stack[user]["password"])
        self.page.keyboard.press("Enter")
        expect(self.page.get_by_role("button", name="Sign out")).to_be_visible()

    def go(self, link, navigation="Main"):
        self.page.get_by_role("navigation", name=navigation).get_by_role("link", name=link).click()

    def tab(self, name):
        self.go(name, "Instance")

    def open(self, instance):
        self.go("Instances")
        self.page.get_by_role("link", name=instance, exact=True).click()
        self.await_active(instance)

    def await_active(self, instance):
        expect(self.page.get_by_role("heading", level=1)).to_have_text(instance)
        self.await_state("Active")

    def await_state(self, state):
        expect(self.page.locator("main > header .status")).to_have_text(state)

    def button(self, name, within=None):
        return (within or self.page).get_by_role("button", name=name, exact=True)

    def card(self, title):
        return self.page.get_by_role("region", name=title, exact=True)

    def call(self, method, path, body=None):
        """Goes past the page, as a colleague's script would. The path follows /v1.0/{project}."""
        session = json.loads(self.page.evaluate("Object.values(sessionStorage)[0]"))
        url = f"{stack['url']}/v1.0/{session['project']['id']}/{path}"
        headers = {"X-Auth-Token": session["token"], "Content-Type": "application/json"}
        request = Request(url, body and json.dumps(body).encode(), headers, method=method)
        with build_opener(ProxyHandler({})).open(request, timeout=PATIENCE) as reply:
            return json.loads(reply.read() or "null")

    def await_jobs(self):
        expect(self.page.get_by_role("status").get_by_text("Done").first).to_be_visible()
        expect(self.page.locator(".toast")).to_have_count(0)

    def row(self, text):
        return self.page.get_by_role("row").filter(has=self.page.get_by_text(text, exact=True))

    def press(self, button, within=None):
        self.button(button, within).click()

    def fill(self, fields, within=None):
        for label, value in fields.items():
            field = (within or self.dialog).get_by_label(label)
            if field.evaluate("field => field.tagName") == "SELECT":
                field.select_option(label=value)
            else:
                field.fill(value)
        return field

    def send(self):
        expect(self.dialog.get_by_role("progressbar")).to_have_count(0)
        self.dialog.locator("[type=submit]").click()

    def submit(self, fields=None):
        if fields:
            self.fill(fields)
        self.send()
        expect(self.dialog).to_have_count(0)

    def act(self, button, fields=None, within=None):
        self.press(button, within)
        self.submit(fields)

    def create(self, name, engine, *boxes, **sizing):
        self.go("Instances")
        self.page.get_by_role("link", name="New instance").click()
        self.page.get_by_label("Name").fill(name)
        choice = self.page.get_by_label("Engine")
        choice.select_option(label=choice.locator("option", has_text=engine).first.inner_text())
        for box in boxes:
            self.page.get_by_label(box).check()
        if sizing:
            self.page.get_by_text("Size and zone").click()
            self.fill(sizing, self.page)
        self.look("new-instance")
        self.press("Create instance")
        self.await_active(name)

    def copy(self, what, user=None):
        self.tab("Overview")
        if user:
            self.page.get_by_label("User", exact=True).select_option(label=user)
        self.page.evaluate("navigator.clipboard.writeText('')")
        self.press(f"Copy: {what}")
        until(lambda: self.page.evaluate("navigator.clipboard.readText()"))
        return self.page.evaluate("navigator.clipboard.readText()")

    def look(self, name):
        """Checks that the view fits a phone's width, and passes axe's checks in both themes."""
        expect(self.page.get_by_role("progressbar")).to_have_count(0)
        for size, theme in (PHONE, "dark"), (DESK, "light"):
            self.page.set_viewport_size(size)
            self.page.emulate_media(color_scheme=theme)
            expect(self.page.locator("html")).to_have_css("color-scheme", theme)
            assert self.page.evaluate("document.documentElement.scrollWidth") <= size["width"], name
            assert self.page.evaluate(
                "[...document.querySelectorAll('dialog')].every(each => each.scrollWidth <= each.clientWidth)"
            ), name
            if not self.page.evaluate("'axe' in window"):
                self.page.evaluate(AXE.read_text())
            self.page.evaluate(
                "Promise.all(document.getAnimations().filter(each => each.effect.getTiming().iterations == 1).map(each => each.finished.catch(() => {})))"
            )
            violations = self.page.evaluate("axe.run({preload: false, resultTypes: ['violations']})")[
                "violations"
            ]
            assert not violations, (name, [(each["id"], each["nodes"][0]["html"]) for each in violations])
            if directory := os.environ.get("SCREENSHOTS"):
                self.page.screenshot(path=f"{directory}/{name}-{theme}.png", animations="disabled")


def expect_beside(field, message):
    expect(field).to_have_attribute("aria-invalid", "true")
    expect(field).to_have_accessible_description(message)
    expect(field).to_be_focused()


def sql(url, *statements):
    """Runs them as the connection string says, and returns the first column of the last one's rows."""
    parts = urlsplit(url)
    driver = pymysql if parts.scheme == "mysql" else psycopg2
    login = {"user": parts.username, "password": parts.password, "database": parts.path[1:]}
    login = {name: unquote(value) for name, value in login.items() if value}
    with closing(
        driver.connect(host=parts.hostname, port=parts.port, connect_timeout=10, **login)
    ) as session:
        cursor = session.cursor()
        for statement in statements:
            cursor.execute(statement)
        rows = [row[0] for row in cursor.fetchall()] if cursor.description else []
        session.commit()
        return rows


def is_refused(url, statement="SELECT 1"):
    try:
        sql(url, statement)
    except SqlError:
        return True
    return False


def until(holds):
    deadline = time.monotonic() + PATIENCE
    while not holds():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.1)
