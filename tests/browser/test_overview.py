import re

from playwright.sync_api import expect

from reading import column, press, region


def test_a_new_node_says_how_to_begin(page, node):
    page.goto(node.url)
    expect(page.get_by_text("Nothing needs attention.")).to_be_visible()
    expect(region(page, "Links")).to_contain_text(f"--peer {node.link}")
    expect(region(page, "Topics")).to_contain_text("waystation pub TOPIC FILE")

    node.write("tides", [{"n": n} for n in range(500)])
    expect(column(page, 2, "Topics")).to_have_text(["500"])
    expect(region(page, "Written here").locator("strong")).to_have_text(re.compile(r"^[1-9]\d"))


def test_a_dead_link_and_a_paused_topic_come_first(page, start):
    hub, harbour, quarry = start("hub", "--max-disk", "64MiB"), start("harbour"), start("quarry")
    harbour.write("alarms", [{"n": n} for n in range(30)])
    hub.limit("alarms", max_samples=10)
    hub.dial(harbour)
    hub.dial(quarry)
    page.goto(hub.url)
    box = page.locator(".station", has_text="quarry")
    expect(box).to_contain_text("heard")
    quarry.stop()

    expect(box).to_contain_text("down")
    problems = page.locator("main section").first.get_by_role("listitem")
    expect(problems).to_contain_text(["quarry", "alarms"])
    expect(problems.nth(1)).to_contain_text("paused")
    expect(page.locator(".station", has_text="harbour")).to_contain_text("20 to fetch")
    expect(region(page, "Disk")).to_contain_text("of 64.0 MiB")


def test_another_domains_topic_crosses_only_on_request(page, start, requests, provoked):
    office = start("office", "--domain", "2", "--accept-domain", "1")
    office.write("orders", {"item": "rope"})
    hub = start("hub", "--domain", "1", "--gateway", office.link)
    page.goto(hub.url)
    expect(page.locator(".station", has_text="office")).to_contain_text("gateway to domain 2")
    provoked.append("status of 404")
    page.get_by_role("link", name="orders").click()
    expect(page.get_by_text("This node does not hold this topic")).to_be_visible()
    assert [url for url in requests if "/orders/samples" in url] == []
    assert hub.get("gateways")["remote_count"] == {"all": 1, "real": 0}

    press(page, "Fetch it")
    expect(column(page, 3)).to_have_text(["rope"])


def test_five_hundred_links_make_a_small_picture(page, start):
    hub = start("hub")
    hub.dial(start("site"))
    page.goto(hub.url)
    expect(page.locator(".station", has_text="site")).to_contain_text("caught up")
    # One real link is the pattern for the rest, which would take 500 processes.
    [real] = hub.get("peers")
    states = ["down"] * 2 + ["catching_up"] * 40 + ["live"] * 458
    peers = [
        {**real, "name": f"site-{n}", "address": f"site-{n}:8471", "state": state} for n, state in enumerate(states)
    ]
    page.route("**/v1/peers", lambda route: route.fulfill(json=peers))
    expect(page.locator(".wing strong")).to_have_text(["site-0", "site-1", "40 links", "458 links"])

    page.get_by_text("All links").click()
    expect(column(page, 1, "All links")).to_have_count(50)
    page.get_by_label("Find a link").fill("site-499")
    expect(column(page, 1, "All links")).to_have_text(["site-499"])


def test_a_hub_shows_its_cluster_and_what_waits_for_it(page, node):
    page.goto(node.url)
    expect(page.get_by_text("Nothing needs attention.")).to_be_visible()
    expect(region(page, "Backbone")).to_have_count(0)

    counts = {"backlog": 0, "unread_messages": 7, "shed_samples": 90000, "bytes_out": 2048, "bytes_in": 4096}
    backbone = {"address": "nats://a:4222", "state": "catching_up", "error": None, "shard_count": 8, "shards_down": 0}
    shown = {**node.get("node"), "backbone": {**backbone, **counts}}
    page.route("**/v1/node", lambda route: route.fulfill(json=shown))
    expect(region(page, "Backbone")).to_contain_text("catching up")
    values = region(page, "Backbone").locator("dd")
    expect(values).to_have_text(["nats://a:4222", "0 of 8", "0", "7", "90,000", "2.0 KiB", "4.0 KiB"])

    shown["backbone"].update(state="down", error="<b>refused</b>", shards_down=3, backlog=1200)
    expect(region(page, "Needs attention")).to_contain_text("<b>refused</b>")
    expect(region(page, "Needs attention")).to_contain_text("holds 1,200 samples")
    expect(values.nth(1)).to_have_text("3 of 8")


def test_an_outage_is_shown_and_the_page_comes_back(page, node, provoked):
    provoked.append("net::ERR_")
    node.write("tides", {"n": 1})
    page.goto(node.page_of("tides", "live"))
    expect(column(page, 3)).to_have_text(["1"])
    node.stop()
    expect(page.locator("#outage")).to_contain_text("The node does not answer")
    node.start()
    node.write("tides", {"n": 2})
    expect(column(page, 3)).to_have_text(["2", "1"])
    expect(page.locator("#outage")).to_be_empty()


def test_the_console_waits_for_a_recovering_node(page, node, provoked):
    provoked.append("status of 503")
    # A small log is recovered too quickly to be seen.
    starting = {"error": {"code": "starting", "message": "the node is recovering"}}
    page.route("**/v1/**", lambda route: route.fulfill(status=503, json=starting))
    page.goto(node.url)
    expect(page.get_by_text("The node is recovering")).to_be_visible()
    page.unroute("**/v1/**")
    expect(page.get_by_role("heading", name="hub")).to_be_visible()


def test_a_gap_shows_in_the_overview_the_history_and_a_download(page, start, provoked):
    hub, site = start("hub"), start("site", "--keep-samples", "3")
    site.write("t", [{"n": n} for n in range(10)])
    hub.dial(site)
    page.goto(hub.url)
    expect(region(page, "Needs attention")).to_contain_text("7 samples never came")
    region(page, "Needs attention").get_by_role("link", name="t").click()
    expect(column(page, 3)).to_contain_text(["9", "8", "7", "Samples 1 to 7"])

    provoked.append("status of 409")
    press(page, "Download…")
    press(page, "Download")
    expect(page.locator("dialog .failure")).to_contain_text("CSV cannot show")
    page.get_by_label("Pass over gaps").check()
    with page.expect_download() as started:
        press(page, "Download")
    assert started.value.path().read_text().split() == ["n", "7", "8", "9"]


def test_many_topics_are_paged_and_searched(page, node):
    names = [f"t{n:03}" for n in range(105)]
    for name in names:
        node.write(name, {"n": 1})
    page.goto(node.url)
    expect(column(page, 1, "Topics")).to_have_text(names[:100])
    page.get_by_label("Find a topic").fill("104")
    expect(column(page, 1, "Topics")).to_have_text(["t104"])
    page.get_by_label("Find a topic").clear()
    page.get_by_role("link", name="Next page").click()
    expect(column(page, 1, "Topics")).to_have_text(names[100:])
