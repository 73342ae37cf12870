import json

from playwright.sync_api import expect

from nodes import DIRECT
from reading import column, press, region


def test_a_reader_on_another_node_comes_and_goes(page, node, start):
    site = start("site", "--peer", node.link)
    node.call("PUT", "topics/valves", {"qos": {"ownership": "exclusive", "deadline": "1s"}})
    page.goto(node.url)
    page.get_by_role("link", name="Participants").click()
    expect(column(page, 1, "Participants")).to_have_count(2)
    expect(region(page, "Subscriptions")).to_contain_text("no data readers")
    with DIRECT.open(f"{site.url}v1/topics/valves/samples?follow&partition=%3Cb%3Enorth", timeout=30):
        cells = region(page, "Subscriptions").locator("td")
        shown = ["valves", "site #1", "<b>north", "persistent", "reliable", "1s", "automatic", "exclusive", ""]
        expect(cells).to_have_text(shown)
        page.get_by_role("link", name="valves").click()
        expect(page.get_by_label("Deadline")).to_have_value("1s")
        expect(cells).to_have_text(shown)
    expect(region(page, "Subscriptions")).to_contain_text("no data readers")


def test_each_editor_changes_only_what_was_edited(page, node, provoked):
    qos = {"topic_data": "two\nlines", "deadline": "1s", "resource_limits": {"max_samples": 2**60 + 1}}
    before = json.loads(node.call("PUT", "topics/t", {"qos": qos}))["qos"]
    page.goto(node.page_of("t", "qos"))
    page.get_by_label("Ownership").select_option("exclusive")
    page.get_by_label("Deadline").fill("")
    page.get_by_label("Cache depth").fill("3")
    page.get_by_label("Transport priority").fill("-2")
    page.get_by_label("Lease duration").fill("soon")
    provoked.append("status of 400")
    press(page, "Review the change…")
    press(page, "Save")
    expect(page.locator(".failure")).to_contain_text("is not a duration")
    press(page, "Cancel")
    page.get_by_label("Lease duration").fill("5s")
    press(page, "Review the change…")
    press(page, "Save")
    expect(page.get_by_role("dialog")).to_have_count(0)

    page.get_by_role("link", name="Retention").click()
    page.get_by_label("Lifespan").fill("1d")
    press(page, "Preview the change…")
    press(page, "Save")
    expect(region(page, "In force")).to_contain_text("for 1d")
    assert node.topic("t")["qos"] == before | {
        "ownership": "exclusive",
        "deadline": None,
        "history": {"kind": "keep_last", "depth": 3},
        "transport_priority": -2,
        "liveliness": {"kind": "automatic", "lease_duration": "5s"},
        "lifespan": "1d",
    }
