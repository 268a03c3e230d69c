"""Sixty people at the continuous market: how long an order takes to be confirmed on its page."""

import asyncio
import json
import random
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import aiohttp
import tomli_w
from measuring import GRIDPARLEY, BenchmarkError, Row, agree, duration, execute

PEOPLE, SECONDS, PAUSE_S = 60, 40, 2.0
TARGET_S = 0.2
SENT = "panel Your instructions"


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


async def _all_trade(urls: list[str]) -> list[float]:
    async with aiohttp.ClientSession() as session:
        each = await asyncio.gather(*(_trade(session, url) for url in urls))
    return [seconds for own in each for seconds in own]


def orders() -> Iterator[Row]:
    folder = Path(tempfile.mkdtemp(dir="."))
    run = folder / "run"
    command = [*GRIDPARLEY, "run", str(_scenario(folder)), "--out", str(run)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as child:
        try:
            while not (run / "processes.json").exists():
                if child.poll() is not None:
                    raise BenchmarkError(f"{' '.join(command)} exited with {child.returncode}")
                time.sleep(0.1)
            urls = [json.loads(seat.read_bytes())["url"] for seat in run.glob("seats/*.json")]
            times = asyncio.run(_all_trade(urls))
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
    work = f"An order confirmed, with {PEOPLE} pages trading"
    yield Row(work, figure, target=f"within {duration(TARGET_S)}", met=slow <= TARGET_S)
