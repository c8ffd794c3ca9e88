"""Run this to redraw the pictures that no example of the manual draws. It needs Chromium.

docs/measurements.md has the commands for its two maps, which take longer.
"""

import contextlib
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

from playwright.sync_api import sync_playwright

import jamloop
from jamloop.lab.figures.palette import COLOURS, LOSS
from jamloop.lab.figures.style import new_figure, save

DOCS = Path(__file__).absolute().parent
FIGURES = DOCS / "figures"
JAMLOOP = [sys.executable, "-m", "jamloop"]


def copy_figure_of(command, scenario, name):
    subprocess.run([*JAMLOOP, command, scenario, "--in-process", "--out", command], check=True)
    shutil.copy(Path(command, "figure.png"), FIGURES / name)


def draw_heater():
    """The README's picture: one outage of 3 s, with and without prediction."""
    heater = jamloop.Scenario.load(DOCS.parent / "examples" / "heater.toml")
    jammed = heater.with_attack({"intervals": [[26, 41]]}).set({"steps": 125})
    with new_figure(6.4, 2.5) as figure:
        axes = figure.subplots()
        for mode, colour in {"hold": LOSS, "predict": COLOURS[0]}.items():
            trace = jamloop.run(jammed.set({"control.on_loss": mode})).trace
            axes.plot(trace.time, trace.y, color=colour, lw=2, label=f'on_loss = "{mode}"')
        lost = trace.time[trace.jammed]
        axes.axhline(heater.tables["safe"]["y1"], color="black", ls="-.", lw=1, label="limit")
        axes.axvspan(lost[0], lost[-1] + trace.time[1], color="0.87", label="outage")
        axes.set(xlabel="time (s)", ylabel="temperature", xlim=(0, trace.time[-1]))
        axes.legend(loc="upper right", ncols=2)
        save(figure, FIGURES / "heater.png")


def photograph_live_page():
    command = [*JAMLOOP, "run", "--live", "--no-browser", "--out", "live"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as run:
        try:
            photograph(run.stdout.readline().strip())
        finally:
            run.send_signal(signal.SIGINT)


def photograph(address):
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1200, "height": 760})
        page.set_default_timeout(120_000)
        page.goto(address)
        page.wait_for_function("document.getElementById('status').textContent.includes('running')")
        page.get_by_role("button", name="Hold to jam").hover()
        page.wait_for_timeout(6000)
        page.mouse.down()
        page.wait_for_timeout(5000)
        page.mouse.up()
        page.wait_for_timeout(4000)
        page.mouse.down()
        page.wait_for_timeout(4000)
        page.screenshot(path=FIGURES / "live.png", full_page=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        copy_figure_of("run", "reactor", "reactor.png")
        copy_figure_of("compare", "reactor-ellipsoid", "schemes.png")
        save(jamloop.margin("reactor-pi").plot(), FIGURES / "margin.png")
        draw_heater()
        photograph_live_page()
