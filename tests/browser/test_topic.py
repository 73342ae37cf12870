import re

from playwright.sync_api import expect

from reading import column, press, region, texts


def test_history_pages_and_the_back_button_returns(page, node):
    node.write("t", [{"n": n} for n in range(120)])
    page.goto(node.page_of("t"))
    expect(column(page, 3)).to_have_text(texts(range(119, 69, -1)))
    press(page, "Older")
    expect(column(page, 3)).to_have_text(texts(range(69, 19, -1)))
    expect(page.get_by_role("button", name="Older")).to_be_focused()
    page.keyboard.press("Enter")
    expect(column(page, 3)).to_have_text(texts(range(19, -1, -1)))
    expect(page.get_by_role("button", name="Older")).to_be_disabled()
    page.go_back()
    expect(column(page, 3).first).to_have_text("69")
    page.reload()
    expect(column(page, 3).first).to_have_text("69")


def test_a_filter_finds_its_newest_matches_however_far_back(page, node, provoked):
    node.write("t", [{"k": f"k{n % 3}", "n": n} for n in range(15_000)], key="k")
    page.goto(node.page_of("t", where="n < 8000"))
    expect(column(page, 4)).to_have_text(texts(range(7999, 7949, -1)))
    press(page, "Older")
    expect(column(page, 4)).to_have_text(texts(range(7949, 7899, -1)))

    def apply(where):
        page.get_by_label("Filter").fill(where)
        page.keyboard.press("Enter")

    page.get_by_label("Instance").fill("k1")
    apply("n < 8")
    expect(column(page, 4)).to_have_text(["7", "4", "1"])
    apply("n < 0")
    expect(page.get_by_text("No sample matches")).to_be_visible()
    provoked.append("status of 400")
    apply("depth > 1")
    expect(page.locator(".failure")).to_contain_text("depth")


def test_times_are_typed_as_the_table_shows_them(page, node):
    node.write("t", {"n": 0})
    page.goto(node.page_of("t", until="2001-01-01"))
    expect(page.get_by_text("No sample matches")).to_be_visible()
    node.write("t", {"n": 1})
    page.get_by_role("link", name="Clear").click()
    expect(column(page, 3)).to_have_text(["1", "0"])
    page.get_by_label("From (UTC)").fill(column(page, 2).first.inner_text())
    press(page, "Apply")
    expect(column(page, 3)).to_have_text(["1"])


def test_the_tail_follows_pauses_and_outruns_a_flood(page, node):
    node.write("t", {"n": 0})
    page.goto(node.page_of("t", "live"))
    expect(column(page, 3)).to_have_text(["0"])
    node.write("t", {"n": 1})
    expect(column(page, 3)).to_have_text(["1", "0"])
    press(page, "Pause")
    node.write("t", {"n": 2})
    expect(page.get_by_text("Resume to go on")).to_be_visible()
    expect(column(page, 3)).to_have_text(["1", "0"])
    press(page, "Resume")
    expect(column(page, 3)).to_have_text(["2", "1", "0"])

    node.write("t", [{"n": n} for n in range(3, 30_000)])
    expect(page.get_by_text("some are passed over")).to_be_visible()
    expect(column(page, 3)).to_have_text(texts(range(29_999, 29_949, -1)))


def test_the_plot_gives_exact_values_by_keyboard(page, node):
    levels = [1, 9007199254740993, None, 3]
    node.write("t", [{"at": f"2026-03-0{day + 1} 12:00", "m": {"level": level}} for day, level in enumerate(levels)])
    page.goto(node.page_of("t", "plot"))
    expect(page.locator(".readout")).to_have_text("3 for m.level at 2026-03-04 12:00:00.000 UTC")
    page.get_by_role("img", name="Plot of m.level").press("ArrowLeft")
    expect(page.locator(".readout")).to_have_text("9007199254740993 for m.level at 2026-03-02 12:00:00.000 UTC")
    expect(page.get_by_text(re.compile("3 points.*Left out.*1 sample"))).to_be_visible()
    page.get_by_role("combobox", name="Time").select_option(label="Source time")
    expect(page.get_by_text("All have one time")).to_be_visible()


def test_a_long_history_is_thinned_for_the_plot(page, node):
    node.write("t", [{"n": n} for n in range(20_000)])
    page.goto(node.page_of("t", "plot", span="all"))
    expect(page.get_by_text("10,000 points. They are the first 100 of every 200 samples")).to_be_visible()


def test_any_two_schemas_are_compared(page, node):
    for record in [{"a": 1}, {"a": 1, "b": "x"}, {"a": 1.5, "b": "x"}]:
        node.write("t", record)
    page.goto(f"{node.url}#/schemas")
    expect(column(page, 3, "Schemas")).to_contain_text(["a int64 → float64"])
    page.get_by_role("link", name="t", exact=True).click()
    expect(region(page, "Timeline").get_by_role("link")).to_have_text(["Version 3", "Version 2", "Version 1"])
    expect(region(page, "Timeline").locator("small").first).to_contain_text("UTC")
    changes = region(page, "What changed").get_by_role("listitem")
    expect(changes).to_contain_text(["a int64 → float64"])
    page.get_by_role("combobox", name="From").select_option(label="Version 1")
    press(page, "Compare")
    expect(changes).to_have_count(2)
    expect(changes.filter(has_text="added")).to_contain_text("b string")


def test_the_keyboard_reaches_a_sample_and_comes_back(page, node):
    node.write("t", {"n": 7})
    page.goto(node.url)

    def tab_to(target):
        expect(target).to_be_visible()
        for _ in range(30):
            page.keyboard.press("Tab")
            if target.evaluate("element => element === document.activeElement"):
                break
        expect(target).to_have_css("outline-style", "solid")
        page.keyboard.press("Enter")

    tab_to(page.get_by_role("link", name="t", exact=True))
    sample = page.get_by_role("button", name="Open sample 1")
    tab_to(sample)
    expect(page.get_by_role("dialog")).to_contain_text('"n": 7')
    page.keyboard.press("Escape")
    expect(sample).to_be_focused()


def test_every_page_fits_a_narrow_window_and_follows_the_theme(page, start):
    hub, name = start("hub"), "long-" * 40
    hub.dial(start("site"))
    hub.write(name, {f"field{n}": n for n in range(20)})
    page.set_viewport_size({"width": 360, "height": 700})
    tabs = ["history", "live", "latest", "plot", "schemas", "retention"]
    for url in [hub.url, f"{hub.url}#/schemas", f"{hub.url}#/publish", *(hub.page_of(name, tab) for tab in tabs)]:
        page.goto("about:blank")
        page.goto(url)
        expect(page.locator("table, .chart, .gauge, .drop").last).to_be_visible()
        assert page.evaluate("document.documentElement.scrollWidth") == 360, url

    def background():
        return page.evaluate("getComputedStyle(document.body).backgroundColor")

    light = background()
    page.emulate_media(color_scheme="dark")
    assert background() != light
    press(page, "Theme: auto")
    assert background() == light
