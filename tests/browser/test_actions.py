import json

import pytest
from playwright.sync_api import expect

from reading import column, press, region, sign_in

DROP = """([name, text]) => {
    const dataTransfer = new DataTransfer();
    dataTransfer.items.add(new File([text], name));
    document.body.dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true, cancelable: true }));
}"""


def test_a_dropped_file_is_previewed_and_then_published_with_its_key(page, node):
    page.goto(node.url)
    expect(region(page, "Topics")).to_be_visible()
    page.evaluate(DROP, ["tides.csv", "port,level,id\nOban,1.5,9007199254740993\nWick,2,2\nOban,3,3\n"])
    expect(column(page, 2, "Fields")).to_have_text(["string", "float64", "int64"])
    expect(column(page, 3, "First rows")).to_have_text(["9007199254740993", "2", "3"])
    page.get_by_role("checkbox", name="port").check()
    expect(column(page, 1, "Fields").first).to_contain_text("key")
    assert node.get("topics") == []

    press(page, "Publish")
    page.get_by_role("link", name="Open tides").click()
    expect(column(page, 3)).to_have_text(["Oban", "Wick", "Oban"])
    assert (node.topic("tides")["key"], node.topic("tides")["instance_count"]) == (["port"], 2)


def test_a_bad_file_says_why_and_an_option_mends_it(page, node, provoked):
    provoked.append("status of 4")
    node.write("t", {"a": 1})
    page.goto(f"{node.url}#/publish?topic=t")
    lines = b'{"a":2,"b":true}\n{"a":oops}\n{"a":3}\n'
    page.locator("#file").set_input_files({"name": "x.jsonl", "mimeType": "text/plain", "buffer": lines})
    expect(page.locator(".failure")).to_contain_text("ine 2")
    page.get_by_text("Options for reading").click()
    page.get_by_label("on_error").select_option("skip")
    expect(region(page, "Schema").get_by_role("listitem")).to_contain_text(["b bool"])
    expect(page.get_by_text("Left out")).to_be_visible()
    press(page, "Publish")
    expect(page.get_by_text("Published 2 samples")).to_be_visible()


def test_retention_shows_what_it_would_delete_first(page, node):
    node.write("t", [{"k": n % 4, "n": n} for n in range(100)], key="k")
    node.limit("t", max_samples=200, max_instances=2**60 + 1)
    page.goto(node.page_of("t", "retention"))
    expect(region(page, "How full")).to_contain_text("100 of 200 (50%)")
    page.get_by_label("History depth").fill("2")
    page.keyboard.press("Enter")
    expect(page.get_by_role("dialog")).to_contain_text("This deletes 92 samples")
    expect(page.get_by_role("button", name="Cancel")).to_be_focused()
    press(page, "Cancel")
    assert node.topic("t")["sample_count"] == 100

    press(page, "Preview the change…")
    press(page, "Delete 92 samples and save")
    expect(region(page, "How full")).to_contain_text("8 of 200")
    assert node.topic("t")["qos"]["durability_service"]["max_instances"] == 2**60 + 1


def test_a_disposed_instance_leaves_the_latest_values(page, node):
    node.write("t", [{"k": k, "n": n} for n, k in enumerate("abab")], key="k")
    page.goto(node.page_of("t", "latest"))
    expect(column(page, 4)).to_have_text(["2", "3"])
    press(page, "Dispose of a")
    press(page, "Dispose")
    expect(column(page, 4)).to_have_text(["3"])
    page.get_by_role("link", name="History").click()
    expect(column(page, 3).first).to_have_text("dispose a")


@pytest.mark.parametrize(("guarded", "has_worker"), [(True, True), (True, False), (False, False)])
def test_downloads_hold_the_filtered_history(page, start, provoked, guarded, has_worker):
    provoked.append("status of 401")
    node = start("hub", guarded=guarded)
    node.write("a/b", [{"n": 2**63 + n} for n in range(5000)])
    if not has_worker:
        page.add_init_script("delete Navigator.prototype.serviceWorker")
    page.goto(node.page_of("a/b", where=f"n >= {2**63 + 10}"))
    if guarded:
        sign_in(page, node.token)
    press(page, "Download…")

    def download(extension):
        page.get_by_label("Format").select_option(extension)
        with page.expect_download() as started:
            press(page, "Download")
        assert started.value.suggested_filename == f"a_b.{extension}"
        assert ("/console/download/" in started.value.url) == has_worker
        return started.value.path().read_text().splitlines()

    wanted = [2**63 + n for n in range(10, 5000)]
    assert download("csv") == ["n", *map(str, wanted)]
    assert [json.loads(line)["data"]["n"] for line in download("jsonl")] == wanted
    expect(page.locator("dialog .notice.good")).to_be_visible()
