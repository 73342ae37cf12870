import pytest
from playwright.sync_api import expect

from reading import column, press, region, sign_in


@pytest.fixture
def node(start, provoked):
    provoked.append("status of 401")
    node = start("hub", guarded=True)
    for topic in ("tides/oban", "payroll"):
        node.write(topic, {"k": "a", "n": 1}, key="k")
    return node


def test_a_deep_link_survives_signing_in_and_revoking_locks_the_page(page, node, provoked):
    token = node.new_token("ann", "--read", "*")
    page.goto(node.page_of("payroll", "live"))
    sign_in(page, "wst_wrong")
    expect(page.get_by_text("does not know that token")).to_be_visible()
    sign_in(page, token)
    expect(column(page, 4)).to_have_text(["1"])
    page.reload()
    expect(column(page, 4)).to_have_text(["1"])

    provoked.append("net::ERR_INCOMPLETE")
    node.command("token", "revoke", "ann", "--tokens", "tokens.json")
    expect(page.get_by_text("it has been revoked")).to_be_visible()
    expect(page.get_by_role("table")).to_have_count(0)


def test_a_narrow_reader_is_offered_only_what_it_may_do(page, node, provoked):
    page.goto(node.url)
    sign_in(page, node.new_token("ann", "--read", "t?des/*"))
    expect(column(page, 1, "Topics")).to_have_text(["tides/oban"])
    expect(region(page, "Links")).to_contain_text("needs the read role on *")
    page.goto(node.page_of("tides/oban", "latest"))
    expect(column(page, 4)).to_have_text(["1"])
    expect(page.get_by_text("Dispose…").or_(page.get_by_text("Publish a file…"))).to_have_count(0)
    page.get_by_role("link", name="Retention").click()
    expect(region(page, "Change it")).to_contain_text("needs the admin role")

    provoked.append("status of 403")
    page.goto(node.page_of("payroll"))
    expect(page.locator(".failure")).to_contain_text("Sign out to use another token")
    press(page, "Sign out")
    expect(page.get_by_text("This node needs a token")).to_be_visible()
    assert page.evaluate("sessionStorage.length") == 0


def test_a_writer_sees_schemas_but_no_samples(page, node):
    page.goto(node.url)
    sign_in(page, node.new_token("bob", "--write", "payroll"))
    page.get_by_role("link", name="payroll").click()
    expect(column(page, 2, "Fields")).to_have_text(["string", "int64"])
    page.get_by_role("link", name="History").click()
    expect(page.get_by_text("This token cannot read samples")).to_be_visible()
