"""Sixty people at the continuous market: how long an order takes to be confirmed on its page."""

import asyncio
import json
import random
import shutil
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import aiohttp
import psutil
import tomli_w
from measuring import GRIDPARLEY, BenchmarkError, Row, agree, duration, execute

PEOPLE, SECONDS, PAUSE_S = 60, 40, 2.0
TARGET_S = 0.2
SENT = "panel Your instructions"

# In a page: order at random moments, and time each from the press until its row says so.
TRADER = """([seconds, pause]) => { window.times = (async () => {
  const times = [], sleep = (ms) => new Promise((done) => setTimeout(done, ms));
  const until = (holds) => new Promise((done) => {
    const watcher = new MutationObserver(() => holds() && (watcher.disconnect(), done()));
    holds() ? done() : watcher.observe(document.body, { subtree: true, childList: true });
  });
  await until(() => document.querySelector("#heading").textContent.startsWith("Trading"));
  const end = performance.now() + 1000 * seconds;
  for (let n = 0; await sleep(2000 * pause * Math.random()), performance.now() < end; n++) {
    const form = document.forms[0], price = (40 + 20 * Math.random()).toFixed(1) + (n % 9 + 1);
    [form.price.value, form.volume.value] = [price, 1];
    const began = performance.now();
    form.requestSubmit();
    await until(() => document.querySelector("[aria-label='Your instructions'] tbody tr")
      ?.textContent.endsWith(`${price}Confirmed`));
    times.push((performance.now() - began) / 1000);
  }
  return times;
})(); }"""


def _scenario(folder: Path) -> Path:
    sides = [("consumer", 100), ("genco", 0)]
    agents = [
        {"name": f"p{n}", "role": sides[n % 2][0], "reserve_price": sides[n % 2][1], "volume": 500}
        for n in range(PEOPLE)
    ]
    market = {"kind": "continuous", "clock": "wall", "tick_s": 1, "ticks": SECONDS + 5}
    keys = {"market": market | {"max_segments": 100}, "defaults": {"human": True}, "agents": agents}
    (folder / "class.toml").write_text(tomli_w.dumps(keys), "utf-8")
    return folder / "class.toml"


async def _trade(session: aiohttp.ClientSession, url: str) -> list[float]:
    """What a page sends and reads, with nothing drawn."""
    view: dict[str, Any] = {}
    changed, times, draw = asyncio.Event(), [], random.Random(url)

    async def read() -> None:
        async for message in socket:
            view.update(json.loads(message.data)["view"])
            changed.set()

    async def until(holds: Callable[[], object]) -> None:
        while not holds():
            changed.clear()
            await asyncio.wait_for(changed.wait(), 120)

    async with session.ws_connect(f"{url}/live") as socket:
        reader = asyncio.create_task(read())
        await until(lambda: view.get("heading", "").startswith("Trading"))
        end = time.perf_counter() + SECONDS
        while await asyncio.sleep(draw.uniform(0, 2 * PAUSE_S), True) and time.perf_counter() < end:
            price, side = (
                f"{draw.uniform(40, 60):.1f}{len(times) % 9 + 1}",
                view["forms"][0]["buttons"][0],
            )
            order = {"form": "ticket", "button": side, "values": {"price": price, "volume": "1"}}
            row, began = [f"{side} 1 at {price}", "Confirmed"], time.perf_counter()
            await socket.send_json({"id": str(len(times)), **order})
            await until(lambda row=row: view[SENT]["rows"][:1] == [row])
            times.append(time.perf_counter() - began)
        reader.cancel()
    return times


def _by_socket(urls: list[str]) -> list[list[float]]:
    async def trade() -> list[list[float]]:
        async with aiohttp.ClientSession() as session:
            return await asyncio.gather(*(_trade(session, url) for url in urls))

    return asyncio.run(trade())


def _in_chromium(urls: list[str]) -> list[list[float]]:
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=["--renderer-process-limit=4"]
        )
        context = browser.new_context(viewport={"width": 360, "height": 740})
        pages = [context.new_page() for _ in urls]
        for page, url in zip(pages, urls, strict=True):
            page.goto(url)
            page.evaluate(TRADER, [SECONDS, PAUSE_S])
        return [page.evaluate("window.times") for page in pages]


def _class(work: str, trade: Callable[[list[str]], list[list[float]]]) -> Row:
    folder = Path(tempfile.mkdtemp(dir="."))
    run = folder / "run"
    command = [*GRIDPARLEY, "run", str(_scenario(folder)), "--out", str(run)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as child:
        try:
            while not _listens(run):
                if child.poll() is not None:
                    raise BenchmarkError(f"{' '.join(command)} exited with {child.returncode}")
                time.sleep(0.1)
            urls = [json.loads(seat.read_bytes())["url"] for seat in run.glob("seats/*.json")]
            times = [seconds for own in trade(urls) for seconds in own]
            agree("the run's exit status", child.wait(120), 0)
        finally:
            child.kill()
    execute([*GRIDPARLEY, "verify", run])
    slow = statistics.quantiles(times, n=20)[-1]
    trades = len(json.loads((run / "result.json").read_bytes())["trades"])
    figure = (
        f"{duration(slow)} at the 95th percentile, median {duration(statistics.median(times))}; "
        f"{len(times):,} orders, {trades:,} trades"
    )
    return Row(work, figure, target=f"within {duration(TARGET_S)}", met=slow <= TARGET_S)


def _listens(run: Path) -> bool:
    try:
        people = psutil.Process(json.loads((run / "processes.json").read_bytes())["people"])
    except (FileNotFoundError, KeyError):
        return False
    return any(connection.status == "ESTABLISHED" for connection in people.net_connections())


def sockets() -> Iterator[Row]:
    yield _class(f"An order confirmed, with {PEOPLE} pages' WebSockets trading", _by_socket)


def browser() -> Iterator[Row]:
    if not shutil.which("chromium"):
        raise BenchmarkError("needs the program chromium")
    yield _class(f"The same, with all {PEOPLE} pages in a Chromium on that machine", _in_chromium)
