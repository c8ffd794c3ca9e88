"""The live page, in headless Chromium."""

import shutil
import signal
import urllib.error
import urllib.request
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright

import jamloop
from support.commands import PATIENCE, cli, summary, wait_for_steps
from support.scenarios import reactor

expect.set_options(timeout=1000 * PATIENCE)


@pytest.fixture
def browser():
    if not shutil.which("chromium"):
        pytest.skip("the live page is tested in Chromium")
    with sync_playwright() as playwright:
        quiet = ["--no-sandbox", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"), args=quiet)


def start(processes, *arguments):
    run = processes.jamloop(
        "run", *arguments, "--live", "--no-browser", "--no-plot", "--out", "run"
    )
    return run, run.stdout.readline().strip()


def visit(browser, address):
    page = browser.new_page()
    page.goto(address)
    expect(page.locator("#status")).to_contain_text("running")
    return page


@pytest.mark.slow  # .ci/run includes it
def test_what_is_jammed_by_hand_is_in_the_record(processes, browser):
    run, address = start(processes)
    page, other = visit(browser, address), visit(browser, address)
    page.reload()
    expect(page.locator("#hold")).to_be_enabled()

    page.locator("#hold").hover()
    page.mouse.down()
    expect(other.locator(".index.jammed").first).to_be_attached()
    page.mouse.up()
    expect(other.locator(".jammed")).to_have_count(0)

    page.select_option("#channel", "input")
    page.locator("#hold").focus()
    page.keyboard.down("Space")
    expect(other.locator(".input.jammed")).to_be_attached()
    page.close()  # with the key still down
    expect(other.locator(".jammed")).to_have_count(0)

    other.select_option("#channel", "ack")
    other.fill("#seconds", "1")
    other.click("#burst")
    expect(other.locator(".ack.jammed")).to_be_attached()
    expect(other.locator(".jammed")).to_have_count(0)
    other.select_option("#channel", "index")
    other.locator("#burst").focus()
    other.keyboard.press("Space", delay=600)  # it holds, and fires no burst of a second
    expect(other.locator(".jammed")).to_have_count(0)
    other.set_viewport_size({"width": 390, "height": 800})
    other.wait_for_function("Math.abs(Object.values(Bokeh.index.roots)[0].bbox.width - 374) < 5")
    expect(other.locator("#caption")).to_contain_text("A cart on a gentle hill")
    assert other.evaluate("points.get_length()") > 50
    run.send_signal(signal.SIGINT)
    expect(other.locator("#status")).to_contain_text("The run has ended (interrupted: ")
    assert run.finish()[0] == 130

    rows = [line.split(",") for line in Path("run/attack.csv").read_text().split()[1:]]
    assert list(dict.fromkeys(way for _, _, way in rows)) == ["index", "input", "ack"]
    burst, held = (int(end) - int(start) for start, end, _ in rows[-2:])
    assert burst == 25 and [way for _, _, way in rows[-2:]] == ["ack", "index"] and held != 25
    trace = jamloop.load_record("run").trace
    assert trace.lost[int(rows[0][0]) : int(rows[0][1])].any()
    # The demonstration's actuator has a second of planned inputs, so it need not have fallen back.
    assert trace.input_jammed.any() and summary("run")["undone"] > 0
    assert "identical" in cli("replay", "run", "--in-process").output


@pytest.mark.slow  # .ci/run includes it
def test_it_needs_the_token_and_its_own_origin_and_a_name_stays_text(processes, browser):
    name = "<img src=x onerror=alert(1)>"
    reactor().set({"steps": 10**6}).save(f"{name}.toml")
    _, address = start(processes, f"{name}.toml", "--speed", 0.2)
    page = visit(browser, address)
    expect(page.locator("#name")).to_contain_text(name)
    assert page.locator("img").count() == 0 and page.locator("option[value=input]").is_disabled()
    origin, token = address.split("/?")
    upgrade = {"Upgrade": "websocket", "Sec-WebSocket-Key": "x", "Sec-WebSocket-Version": "13"}
    for path, sender in (
        ("/?token=x", origin),
        ("/socket", origin),
        (f"/socket?{token}", "http://evil.test"),
    ):
        with pytest.raises(urllib.error.HTTPError, match="403"):
            direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            direct.open(urllib.request.Request(origin + path, headers=upgrade | {"Origin": sender}))


@pytest.mark.slow  # .ci/run includes it
def test_a_stuck_page_stops_neither_the_run_nor_another_page_and_its_hold_lapses(
    processes, browser
):
    run, address = start(processes)
    stuck, other = visit(browser, address), visit(browser, address)
    stuck.keyboard.down("Space")
    expect(other.locator(".index.jammed").first).to_be_attached()
    debugger = stuck.context.new_cdp_session(stuck)
    debugger.send("Debugger.enable")
    debugger.send("Debugger.pause")
    expect(other.locator(".jammed")).to_have_count(0)
    wait_for_steps("run")
    run.nodes()["trigger"].kill()
    expect(other.locator("#status")).to_contain_text("(failed: the trigger node was killed")
    assert run.finish()[0] == 1 and summary("run")["attack_losses"] > 0


@pytest.mark.slow  # .ci/run includes it
def test_the_page_draws_the_limits_and_says_when_one_is_crossed(processes, browser):
    limits = ("--set", "safe.y1=0.01", "--set", "safe.x2=[-inf,20]", "--set", "steps=1000000")
    run, address = start(processes, "tank", *limits, "--speed", 20)
    page = visit(browser, address)
    expect(page.locator("#safety")).to_contain_text("not safe: y1 was past its limit at step")
    heights = page.evaluate(
        "[...Bokeh.documents[0].all_models]"
        ".filter(model => model.name == 'limit').map(model => model.glyph.y.value)"
    )
    assert sorted(heights) == [-0.01, 0.01, 20]
    run.send_signal(signal.SIGINT)
    expect(page.locator("#safety")).to_contain_text("peaked at")
    assert page.locator("#safety").text_content() == summary("run")["safety"]
