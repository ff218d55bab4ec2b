"""Opens a page in headless Chromium and asks it questions."""

import html
import json
import os
import re
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest

FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --hide-scrollbars"
)


def chromium(*arguments):
    """What it prints. Skips the test where there is no Chromium."""
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None:
        pytest.skip("Chromium is not installed")
    as_root = ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    with tempfile.TemporaryDirectory() as profile:
        command = [program, *FLAGS.split(), *as_root, f"--user-data-dir={profile}", *arguments]
        return subprocess.run(command, capture_output=True, text=True, check=True, timeout=120).stdout


def ask(page, script, width=1100):
    """The value that `script`, a function's body, returns once the page has loaded. `all` selects elements."""
    probe = f"""<script>
        const all = selector => [...document.querySelectorAll(selector)];
        addEventListener("load", () => {{ document.body.dataset.answer = JSON.stringify((() => {{ {script} }})()); }});
    </script>"""
    with tempfile.TemporaryDirectory() as folder:  # alone in a folder, so it can lean on no other file
        copy = Path(folder, "page.html")
        copy.write_text(Path(page).read_text(encoding="utf-8") + probe, encoding="utf-8")
        document = chromium(f"--window-size={width},900", "--dump-dom", copy.as_uri())
    return json.loads(html.unescape(re.search(r'<body data-answer="([^"]*)"', document)[1]))
