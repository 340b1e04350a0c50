"""Headless Chromium, driven through its DevTools pipe. It can reach files and loopback, and no other host."""

import base64
import itertools
import json
import os
import select
import shutil
import signal
import subprocess
import time
from contextlib import contextmanager, suppress
from io import BytesIO

from PIL import Image

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
_OFFLINE = (
    *("--no-proxy-server", "--disable-background-networking", "--disable-component-update"),
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
)
_HEADLESS = ("--headless", "--no-sandbox", "--disable-gpu", "--no-startup-window", "--remote-debugging-pipe")
_PATIENCE_SECONDS = 120
_NAVIGATED = ("Inspected target navigated", "Execution context was destroyed", "Cannot find context")


class NavigatedError(AssertionError):
    """The page was left before it could answer."""


@contextmanager
def chromium(profile):
    """The pipe is descriptors 3 and 4."""
    line = ["sh", "-c", 'exec "$@" 3<&0 4>&1 <&- >&2', "sh", CHROMIUM, *_OFFLINE, *_HEADLESS]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL, "bufsize": 0}
    with subprocess.Popen([*line, f"--user-data-dir={profile}"], start_new_session=True, **pipes) as process:
        try:
            yield Browser(process)
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


class Browser:
    def __init__(self, process):
        self._process, self._numbers, self._unread = process, itertools.count(1), b""
        self.events = []

    def call(self, method, session=None, **params):
        message = {"id": next(self._numbers), "method": method, "params": params}
        self._process.stdin.write(json.dumps(message | ({"sessionId": session} if session else {})).encode() + b"\0")
        while (answer := self._next()).get("id") != message["id"]:
            self.events.append(answer)
        if answer.get("error", {}).get("message", "").startswith(_NAVIGATED):
            raise NavigatedError(answer)
        assert "error" not in answer, answer
        return answer["result"]

    def _next(self):
        while b"\0" not in self._unread:
            assert select.select([self._process.stdout], [], [], _PATIENCE_SECONDS)[0], "Chromium does not answer"
            more = self._process.stdout.read(1 << 20)
            assert more, "Chromium has ended"
            self._unread += more
        text, _, self._unread = self._unread.partition(b"\0")
        return json.loads(text)

    @contextmanager
    def page(self, address, width=1150, height=950):
        """A tab that has loaded the address. An error in one of its scripts fails the test."""
        target = self.call("Target.createTarget", url="about:blank")["targetId"]
        session = self.call("Target.attachToTarget", targetId=target, flatten=True)["sessionId"]
        try:
            page = Page(self, session)
            page.call("Runtime.enable")
            metrics = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
            page.call("Emulation.setDeviceMetricsOverride", **metrics)
            page.go(address)
            yield page
            page.js("0")  # takes in the last events
            own = [event for event in self.events if event.get("sessionId") == session]
            assert not (errors := [event for event in own if event["method"] == "Runtime.exceptionThrown"]), errors
        finally:
            self.call("Target.closeTarget", targetId=target)


class Page:
    def __init__(self, browser, session):
        self._browser, self._session = browser, session

    def call(self, method, **params):
        return self._browser.call(method, self._session, **params)

    def go(self, address):
        assert "errorText" not in (answer := self.call("Page.navigate", url=str(address))), answer
        self.until("location.href !== 'about:blank' && document.readyState === 'complete'")

    def js(self, expression):
        """Its value, or that of its promise."""
        answer = self.call("Runtime.evaluate", expression=expression, returnByValue=True, awaitPromise=True)
        assert "exceptionDetails" not in answer, answer
        return answer["result"].get("value")

    def until(self, expression):
        """Wait for a value that Python takes for true, and give it. The tab may move to another page meanwhile."""
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while True:
            with suppress(NavigatedError):
                if value := self.js(expression):
                    return value
            assert time.monotonic() < deadline, (expression, self.text("body"))
            time.sleep(0.05)

    def texts(self, selector):
        return self.js(f"[...document.querySelectorAll({json.dumps(selector)})].map(one => one.innerText)")

    def text(self, selector):
        return self.texts(selector)[0]

    def shows(self, selector, text):
        """Wait until an element holds the text."""
        self.until(f"document.querySelector({json.dumps(selector)})?.innerText.includes({json.dumps(text)})")

    def click(self, selector, across=0.5, down=0.5):
        """With the mouse, at these shares of the element's width and height."""
        x, y = self.js(f"""{{
            const element = document.querySelector({json.dumps(selector)});
            element.scrollIntoView({{block: "center", behavior: "instant"}});
            const box = element.getBoundingClientRect();
            [box.x + {across} * box.width, box.y + {down} * box.height]}}""")
        for kind in ("mousePressed", "mouseReleased"):
            self.call("Input.dispatchMouseEvent", type=kind, x=x, y=y, button="left", clickCount=1)

    def scheme(self, name):
        """It is "light" or "dark"."""
        self.call("Emulation.setEmulatedMedia", features=[{"name": "prefers-color-scheme", "value": name}])

    def picture(self):
        return Image.open(BytesIO(base64.b64decode(self.call("Page.captureScreenshot")["data"]))).convert("RGB")
