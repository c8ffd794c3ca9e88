"""What the live page costs a run, and how closely it follows one. It needs Chromium."""

import json
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path

import psutil
from playwright.sync_api import Browser, Page, sync_playwright

import jamloop

ROUNDS = 3
STEP_SECONDS = 0.04  # of the scenario that --live shows by default
HOUR_OF_STEPS = 90_000
IS_RUNNING = "document.getElementById('status').textContent.startsWith('running')"
# Notes when each step first stands on the page.
NOTE_STEPS = """
    window.seen = [];
    const status = document.getElementById("status");
    const note = () => seen.push([Date.now() / 1000, Number(status.textContent.split(" ").pop())]);
    new MutationObserver(note).observe(status, { childList: true });
"""


@contextmanager
def live_run(*arguments: str) -> Iterator[tuple[psutil.Popen, str, Path]]:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch, "run")
        command = [sys.executable, "-m", "jamloop", "run", "--live", "--no-browser", "--no-plot"]
        command += ["--out", str(folder), *arguments]
        run = psutil.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True)
        try:
            yield run, run.stdout.readline().strip(), folder
        finally:
            if run.poll() is None:
                run.terminate()
            run.wait()


@contextmanager
def visit(browser: Browser, address: str) -> Iterator[Page]:
    with browser.new_page() as page:
        page.set_default_timeout(600_000)
        page.goto(address)
        yield page


def missed_share(browser: Browser, viewer: str, arguments: list[str]) -> float:
    with (
        live_run(*arguments) as (run, address, folder),
        visit(browser, "about:blank" if viewer == "none" else address) as page,
    ):
        if viewer == "stuck":  # the page stops in the debugger, with its socket open
            page.wait_for_function(IS_RUNNING)
            debugger = page.context.new_cdp_session(page)
            debugger.send("Debugger.enable")
            debugger.send("Debugger.pause")
        run.communicate()
        return float(jamloop.load_record(folder).summary["realtime"]["missed_share"])


def start_and_lag(browser: Browser) -> None:
    began = time.time()
    with live_run() as (_, address, folder), visit(browser, address) as page:
        up = time.time() - began
        page.evaluate(NOTE_STEPS)
        journal = folder / ".live" / "journal"
        while not (journal.exists() and journal.stat().st_size):
            time.sleep(0.001)
        first_batch = json.loads(journal.read_text().partition("\n")[0])
        step_0 = time.time() - STEP_SECONDS * len(first_batch["flags"])
        page.wait_for_function(IS_RUNNING)
        running = time.time() - began
        page.wait_for_timeout(30_000)
        seen = [(when, step) for when, step in page.evaluate("seen") if step > 50]
    # Just before an update, the page is furthest behind.
    lags = []
    for (_, shown_step), (updated, _) in pairwise(seen):
        lags.append(updated - step_0 - STEP_SECONDS * shown_step)
    print(f"the page is up after {up:.1f} s, and shows steps after {running:.1f} s")
    print(
        f"it lags by up to {statistics.median(lags):.2f} s as a rule, and {max(lags):.2f} s at most"
    )


def memory(browser: Browser) -> None:
    arguments = ["--speed", "10", "--set", f"steps={HOUR_OF_STEPS}"]
    with live_run(*arguments) as (run, address, _), visit(browser, address) as page:
        page.wait_for_function(IS_RUNNING)
        inspector = page.context.new_cdp_session(page)
        for _ in range(6):
            page.wait_for_timeout(55_000)
            inspector.send("HeapProfiler.collectGarbage")
            heap = inspector.send("Runtime.getHeapUsage")["usedSize"]
            status = page.inner_text("#status")
            print(
                f"{status}: page {heap / 1e6:.1f} MB, launcher {run.memory_info().rss / 1e6:.1f} MB"
            )


def main() -> None:
    with sync_playwright() as playwright:
        offline = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
        chromium = shutil.which("chromium")
        if chromium is None:
            sys.exit("this benchmark needs Chromium")
        browser = playwright.chromium.launch(executable_path=chromium, args=[offline])
        start_and_lag(browser)
        runs = {"the default": ["--set", "steps=500"], "reactor": ["reactor"]}
        for name, arguments in runs.items():
            shares: dict[str, list[float]] = {"none": [], "watching": [], "stuck": []}
            for _ in range(ROUNDS):
                for viewer, found in shares.items():
                    found.append(missed_share(browser, viewer, arguments))
            for viewer, found in shares.items():
                print(f"{name}, viewer {viewer}: missed", *(f"{share:.2%}" for share in found))
        memory(browser)


if __name__ == "__main__":
    main()
