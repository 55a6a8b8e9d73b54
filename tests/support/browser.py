"""Opens a page in headless Chromium."""

import os
import shutil
import subprocess

import pytest

_QUIET = (
    "--disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync"
)


def page_after_scripts(path, scratch):
    """The page's HTML as the browser holds it once loaded."""
    browser = next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    if browser is None:
        if os.environ.get("FMODELS_REQUIRE_BROWSER"):
            pytest.fail("Chromium is not installed")
        pytest.skip("Chromium is not installed")
    # Chromium refuses to start its sandbox as root.
    as_root = ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    command = [
        browser,
        "--headless",
        *_QUIET.split(),
        *as_root,
        f"--user-data-dir={scratch / 'profile'}",
    ]
    shown = subprocess.run(
        [*command, "--dump-dom", path.as_uri()], capture_output=True, check=True, timeout=120
    )
    return shown.stdout.decode()
