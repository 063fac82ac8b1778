"""Opening a page in headless Chromium, with no network."""

import os
import shutil
import subprocess
import tempfile
from html.parser import HTMLParser

import pytest

QUIET = "gpu", "quic", "background-networking", "component-update", "sync"


class Page(HTMLParser):
    """The document as the browser holds it once loaded: each element's tag and attributes, and all text."""

    def __init__(self, file):
        super().__init__()
        self.elements, self.texts = [], []
        if not (
            program := shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
        ):
            pytest.skip("Chromium is not installed")
        flags = [
            "--headless",
            "--no-first-run",
            "--host-resolver-rules=MAP * ~NOTFOUND",
            *(f"--disable-{x}" for x in QUIET),
        ]
        flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)  # as root, it will not start without
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
            command = [program, *flags, f"--user-data-dir={profile}", "--dump-dom", file.resolve().as_uri()]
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
