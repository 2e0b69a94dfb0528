"""How soon the lab's chart follows a slider, in Chromium: python -m benchmarks.lab_latency."""

import os
import re
import shutil
import subprocess
import sys

import numpy as np
import psutil
from playwright.sync_api import sync_playwright

MOVES, WARM_UP = 40, 5
# From the slider's event to the frame after the one in which the new curves are painted.
MOVE = """async value => {
    const slider = document.querySelector("[type=range][aria-label=beta]");
    const chart = document.querySelector("#lead .plot");
    const painted = new Promise((done) =>
        chart.once("plotly_afterplot", () => requestAnimationFrame(() => setTimeout(done))));
    const start = performance.now();
    slider.value = value;
    slider.dispatchEvent(new Event("input", { bubbles: true }));
    await painted;
    return performance.now() - start;
}"""


def measure(address: str, server: psutil.Process) -> None:
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=["--disable-gpu"]
        )
        page = chromium.new_page(viewport={"width": 1280, "height": 800})
        page.goto(address)
        page.wait_for_selector("body[data-phase=done]", timeout=300_000)
        tools = page.context.new_cdp_session(page)
        tools.send("Performance.enable")

        def cpu_seconds() -> np.ndarray:
            metrics = tools.send("Performance.getMetrics")["metrics"]
            in_page = next(each["value"] for each in metrics if each["name"] == "ThreadTime")
            return np.array([sum(server.cpu_times()[:2]), in_page])

        def move(count: int, first: float) -> list[float]:
            delays = []
            for value in first + 0.01 * np.arange(count):
                delays.append(page.evaluate(MOVE, value))
                page.wait_for_timeout(80)
            return delays

        move(WARM_UP, 0.4)
        before, delays = cpu_seconds(), move(MOVES, 0.51)
        in_server, in_page = 1000 * (cpu_seconds() - before) / MOVES
    median, high = np.quantile(delays, (0.5, 0.9))
    print(f"{MOVES} moves: median {median:.0f} ms, 90% within {high:.0f} ms")
    print(f"CPU a move: {in_server:.0f} ms in the server, {in_page:.0f} ms in the page")
    print(f"load average {os.getloadavg()[0]:.1f}")


if __name__ == "__main__":
    command = [sys.executable, "-m", "kermack", "lab", "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as lab:
        try:
            measure(re.search(r"http://\S+", lab.stdout.readline())[0], psutil.Process(lab.pid))
        finally:
            lab.terminate()
