import shutil
from contextlib import contextmanager

import pytest
from playwright.sync_api import sync_playwright


@contextmanager
def opened(path):
    """A page in Chromium, which must ask for nothing but its own file and raise no error."""
    executable = next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    if not executable:
        pytest.skip("needs Chromium on the PATH")
    with sync_playwright() as playwright:
        page = (
            playwright.chromium.launch(executable_path=executable)
            .new_context(offline=True)
            .new_page()
        )
        asked, errors = [], []
        page.on("request", lambda request: asked.append(request.url))
        page.on("pageerror", lambda error: errors.append(error))
        page.on(
            "console", lambda message: errors.append(message.text)
        )  # a blocked request shows here
        page.goto(path.as_uri())
        yield page
        assert ([url for url in asked if not url.startswith("data:")], errors) == (
            [path.as_uri()],
            [],
        )


def cells(table):
    return table.evaluate(
        "table => [...table.rows].map(row => [...row.cells].map(cell => cell.textContent))"
    )
