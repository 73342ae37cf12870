"""One Chromium for all tests, and a page that fails its test on anything that the browser complains of."""

import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from nodes import Node

expect.set_options(timeout=15_000)


@pytest.fixture(scope="session")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"), args=["--no-proxy-server"])


@pytest.fixture
def start(tmp_path):
    nodes = []

    def start(name, *flags, **options):
        nodes.append(Node(tmp_path / str(len(nodes)), name, *flags, **options))
        return nodes[-1]

    yield start
    for node in nodes:
        node.stop()


@pytest.fixture
def node(start):
    return start("hub")


@pytest.fixture
def provoked():
    """Chromium logs every failed request. A test lists here the failures that it causes, such as "status of 401"."""
    return []


@pytest.fixture
def requests():
    return []


@pytest.fixture
def page(browser, start, provoked, requests):
    """It takes `start` so as to close before the nodes stop."""
    context = browser.new_context(viewport={"width": 1280, "height": 800})
    context.set_default_timeout(15_000)
    complaints = []

    def note(message):
        is_provoked = message.text.startswith("Failed to load") and any(text in message.text for text in provoked)
        if message.type in ("error", "warning") and not is_provoked:
            complaints.append(message.text)

    context.on("console", note)
    context.on("weberror", lambda error: complaints.append(str(error.error)))
    context.on("request", lambda request: requests.append(request.url))
    context.add_init_script(
        "addEventListener('securitypolicyviolation', (event) => console.error('CSP', event.violatedDirective))"
    )
    page = context.new_page()
    yield page
    origin = page.evaluate("location.origin")
    context.close()
    assert complaints == []
    assert [url for url in requests if not url.removeprefix("blob:").startswith(f"{origin}/")] == []
    assert [url for url in requests if "wst_" in url] == []
