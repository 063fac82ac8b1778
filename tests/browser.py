"""Opening a page in headless Chromium, with no network."""

import base64
import json
import os
import select
import shutil
import subprocess
import tempfile
from html.parser import HTMLParser

import pytest

QUIET = "gpu", "quic", "background-networking", "component-update", "sync"
PATIENCE = 120
KEYS = {"Tab": 9, "Enter": 13, "Escape": 27, " ": 32, "ArrowLeft": 37, "ArrowRight": 39}


def chromium(profile):
    """The command that starts the browser. The test is skipped if there is none."""
    program = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if not program:
        pytest.skip("Chromium is not installed")
    flags = ["--headless", "--no-first-run", "--host-resolver-rules=MAP * ~NOTFOUND", f"--user-data-dir={profile}"]
    flags += [f"--disable-{feature}" for feature in QUIET]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)  # as root, it will not start without
    return [program, *flags]


class Page(HTMLParser):
    """The document as the browser holds it once loaded: each element's tag and attributes, and all text."""

    def __init__(self, file):
        super().__init__()
        self.elements, self.texts = [], []
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
            command = [*chromium(profile), "--dump-dom", file.resolve().as_uri()]
            self.feed(subprocess.run(command, capture_output=True, encoding="utf-8", check=True, timeout=120).stdout)

    def handle_starttag(self, tag, attributes):
        self.elements.append((tag, dict(attributes)))

    def handle_data(self, text):
        self.texts.append(text.strip())

    def count(self, tag):
        return sum(own == tag for own, _ in self.elements)

    def is_self_contained(self):
        """With no script, no handler of events, and nothing to fetch."""
        pairs = [pair for _, attributes in self.elements for pair in attributes.items()]
        outward = [name for name, value in pairs if name in ("src", "href") and not value.startswith("#")]
        return not (self.count("script") or outward or any(name.startswith("on") for name, _ in pairs))


class Browser:
    """A tab to use as a person would, driven by the DevTools protocol through a pair of pipes."""

    def __init__(self, profile):
        # Chromium reads commands from descriptor 3, and answers on 4.
        command = ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1', "sh", *chromium(profile)]
        self.process = subprocess.Popen(
            [*command, "--remote-debugging-pipe"], stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0
        )
        self.unread = b""
        self.events = []
        self.sent = 0
        self.session = {}
        tab = self.send("Target.createTarget", url="about:blank")
        self.session = self.send("Target.attachToTarget", flatten=True, **tab)
        for domain in ("Page", "Runtime", "Log", "Network"):
            self.send(f"{domain}.enable")
        self.send("Emulation.setFocusEmulationEnabled", enabled=True)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.stdin.close()  # which ends the browser
        try:
            self.process.wait(PATIENCE)
        finally:
            self.process.kill()
            self.process.stdout.close()

    def send(self, method, **params):
        self.sent += 1
        message = {"id": self.sent, "method": method, "params": params} | self.session
        self.process.stdin.write(json.dumps(message).encode() + b"\0")
        answer = self._wait_for(lambda own: own.get("id") == self.sent)
        assert "error" not in answer, answer
        return answer["result"]

    def _wait_for(self, is_wanted):
        while True:
            while b"\0" not in self.unread:
                assert select.select([self.process.stdout], [], [], PATIENCE)[0], "Chromium does not answer"
                more = self.process.stdout.read(2**20)
                assert more, "Chromium has ended"
                self.unread += more
            text, _, self.unread = self.unread.partition(b"\0")
            message = json.loads(text)
            self.events.append(message)
            if is_wanted(message):
                return message

    def open(self, file, width=1280, height=900, scripts=True):
        self.send("Emulation.setDeviceMetricsOverride", width=width, height=height, deviceScaleFactor=1, mobile=False)
        self.send("Emulation.setScriptExecutionDisabled", value=not scripts)
        self.send("Emulation.setEmulatedMedia", media="screen")
        self.events.clear()
        self.send("Page.navigate", url=file.resolve().as_uri())
        if not self._heard("Page.loadEventFired"):
            self._wait_for(lambda own: own.get("method") == "Page.loadEventFired")
        return self

    def _heard(self, method):
        return [event["params"] for event in self.events if event.get("method") == method]

    def evaluate(self, expression):
        answer = self.send("Runtime.evaluate", expression=expression, returnByValue=True)
        assert "exceptionDetails" not in answer, answer
        return answer["result"].get("value")

    def texts(self, selector):
        """The text of each element that matches and can be seen."""
        found = f"[...document.querySelectorAll({json.dumps(selector)})]"
        return self.evaluate(f"{found}.filter(own => own.checkVisibility()).map(own => own.textContent.trim())")

    def on(self, selector, expression):
        """A property of the first element that matches, or what a method of it returns."""
        return self.evaluate(f"document.querySelector({json.dumps(selector)}).{expression}")

    def click(self, selector):
        self.on(selector, "scrollIntoView({block: 'center', inline: 'center'})")
        box = self.on(selector, "getClientRects()[0].toJSON()")
        place = {"x": box["x"] + box["width"] / 2, "y": box["y"] + box["height"] / 2}
        for kind in ("mousePressed", "mouseReleased"):
            self.send("Input.dispatchMouseEvent", type=kind, button="left", clickCount=1, **place)

    def press(self, *keys):
        for key in keys:
            named = {"key": key, "windowsVirtualKeyCode": KEYS[key]}
            self.send("Input.dispatchKeyEvent", type="keyDown", text={"Enter": "\r", " ": " "}.get(key, ""), **named)
            self.send("Input.dispatchKeyEvent", type="keyUp", **named)

    def type(self, selector, text):
        """Type over what a field holds."""
        self.on(selector, "focus()")
        self.on(selector, "select()")
        self.send("Input.insertText", text=text)

    def choose(self, selector, value):
        self.on(selector, f"value = {json.dumps(value)}")
        self.on(selector, "dispatchEvent(new Event('input', {bubbles: true}))")

    def requests(self):
        """The address of all that was asked for since the page was opened."""
        self.evaluate("0")
        return [event["request"]["url"] for event in self._heard("Network.requestWillBeSent")]

    def complaints(self):
        """All errors, messages to the console and dialogs since the page was opened."""
        self.evaluate("0")
        kinds = "Runtime.exceptionThrown", "Runtime.consoleAPICalled", "Log.entryAdded", "Page.javascriptDialogOpening"
        return [event for kind in kinds for event in self._heard(kind)]

    def screenshot(self):
        """What the window shows, as a PNG file's bytes."""
        return base64.b64decode(self.send("Page.captureScreenshot")["data"])
