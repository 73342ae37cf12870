"""What a publisher wrote is what a visitor sees."""

from playwright.sync_api import expect

from reading import column, press

MARKUP = "<img src=x onerror=alert(1)>"


def test_numbers_names_and_their_order_are_exact(page, node):
    numbers = ["18446744073709551615", "-9007199254740993", "0.10000000000000000001", "25.0"]
    names = ["z", "2024", "__proto__", "data"]
    members = ",".join(f'"{name}":{number}' for name, number in zip(names, numbers, strict=True))
    node.write("t", f'{{{members},"in":{{"9":[123456789012345678901234567890],"1":"\\"\\\\"}},"no":null,"e":""}}')
    page.goto(node.page_of("t"))
    expect(page.locator("th.own")).to_have_text([*names, "in", "no", "e"])
    nested = '{"9": [123456789012345678901234567890], "1": "\\"\\\\"}'
    expect(page.locator("td:nth-child(n+3)")).to_have_text([*numbers, nested, "null", '""'])
    press(page, "Open sample 1")
    expect(page.get_by_role("dialog")).to_contain_text('"__proto__": 0.10000000000000000001')


def test_markup_is_text_everywhere(page, start, provoked):
    hub, topic = start("hub"), f"{MARKUP} a/b?c#d%e+f&g"
    hub.dial(start(MARKUP))
    hub.write(topic, {MARKUP: MARKUP}, key=MARKUP)
    hub.write(topic, {MARKUP: MARKUP, f"n{MARKUP}": 1})

    def shows_markup(selector):
        expect(page.locator(selector).first).to_contain_text(MARKUP)
        expect(page.locator("main img")).to_have_count(0)

    page.goto(hub.url)
    shows_markup(".wing")
    page.get_by_role("link", name=topic).click()
    expect(page.get_by_role("heading", level=1)).to_have_text(topic)
    shows_markup("th.own")
    shows_markup("td.text")
    for tab, selector in [("Plot", ".legend"), ("Schemas", ".changes")]:
        page.locator(".tabs").get_by_role("link", name=tab).click()
        shows_markup(selector)
    provoked.append("status of 400")
    page.goto(hub.page_of(topic, where=f'"x{MARKUP}" = 1'))
    shows_markup(".failure")


def test_hidden_characters_are_spelt_out(page, node):
    family = "\U0001f468\u200d\U0001f467"
    node.write("t", {"a\u200bb": "report\u202efdp.exe\n\x1b", "kin": family})
    page.goto(node.page_of("t"))
    expect(page.locator(".unseen")).to_have_text(["U+200B", "U+202E", "\\n", "U+001B"])
    assert "\u202e" not in page.locator("main").text_content()
    assert column(page, 4).text_content() == family


def test_a_huge_sample_is_named_and_its_neighbours_are_shown(page, node):
    node.write("t", [{"v": "before"}, {"v": "x" * 3_000_000}, {"v": "after"}])
    page.goto(node.page_of("t"))
    expect(column(page, 3)).to_contain_text(["after", "This sample is over 256 KiB", "before"])


def test_the_policy_refuses_markup_from_a_script(browser, node):
    # Not the usual page, which would fail the test for the violation.
    with browser.new_page() as page:
        page.goto(node.url)
        attempt = "() => { try { document.body.innerHTML = '<b>'; } catch (error) { return error.message; } }"
        assert "TrustedHTML" in page.evaluate(attempt)
