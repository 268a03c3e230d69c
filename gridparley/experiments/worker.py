"""A sweep's worker process: takes one job a line, and answers each with the run's figures."""

import dataclasses
import functools
import gc
import json
import logging
import os
import queue
import re
import signal
import socket
import sys
import tempfile
import threading
import time
import traceback
from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal, localcontext
from pathlib import Path
from typing import IO, Any, NoReturn

from gridparley.base import jsontext
from gridparley.base.errors import InputError, RunError
from gridparley.base.garbage import USUAL
from gridparley.base.warnings import from_agents
from gridparley.deploy.limits import die_with_parent
from gridparley.deploy.nursery import serve_forks
from gridparley.engines.local import LocalEngine
from gridparley.experiments.earnings import earning_figures
from gridparley.markets import streams
from gridparley.markets.numbers import ARITHMETIC, exact
from gridparley.scenarios.isolation import drew_globally
from gridparley.scenarios.scenario import LoadedScenario, unpack_scenario

GRACE_S = 3.0  # for a run over XMPP to stop its processes
MAX_NESTED = 300  # figures under one key of a summary, such as one for each GenCo

_TRACEBACK = re.compile(r"Traceback .*\n((?:  .*\n)+)(.+)")  # the frames, and the error
_FRAME = re.compile(r'File "(.+)", line (\d+)')


def perform(
    scenario: LoadedScenario, seed: int, engine: str, asked: Sequence[str] = ()
) -> dict[str, Any]:
    """One run, as the fields of a `Record`."""
    scenario = dataclasses.replace(scenario, setup=dataclasses.replace(scenario.setup, seed=seed))
    result, drew, log = _in_memory(scenario) if engine == "local" else _over_xmpp(scenario)
    if result["status"] == "failed":
        raise RunError(result["error"])
    error = None
    if result["absences"]:
        error = "{agent} was absent: {reason}".format_map(result["absences"][0]) + _cause(log)
    figures, (earnings, kept) = _figures(result), earning_figures(result, asked)
    return {
        "status": result["status"],
        "digest": result["digest"],
        "figures": figures | {name: earnings[name] for name in earnings if name not in figures},
        "kept": kept,
        "drew": drew,
        "error": error,
        "warnings": from_agents(log),
    }


def _in_memory(scenario: LoadedScenario) -> tuple[dict[str, Any], bool, str]:
    streams_before = streams.made
    engine, warnings = LocalEngine(scenario), list[str]()
    engine.run(lambda outputs: warnings.extend(outputs.warnings))
    drew = streams.made - streams_before > len(engine.nodes) or any(
        node.machine.random.getstate() != streams.stream(scenario.setup.seed, name).getstate()
        or drew_globally(getattr(node.machine, "strategy", None))
        for name, node in engine.nodes.items()
    )
    return engine.result(0), drew, "\n".join(warnings)


def _over_xmpp(scenario: LoadedScenario) -> tuple[dict[str, Any], None, str]:
    from gridparley.deploy.options import Options
    from gridparley.engines.running import run_scenario

    with tempfile.TemporaryDirectory(prefix="gridparley-") as scratch:
        folder, result = run_scenario(scenario, Options(), Path(scratch, "run"))
        logs = sorted(folder.logs.iterdir())
        return result, None, "\n".join(log.read_text("utf-8", "replace") for log in logs)


def _cause(log: str) -> str:
    """Where a strategy failed, from the traceback in the log. Our own frames say nothing."""
    if not (found := _TRACEBACK.search(log)):
        return ""
    frames = _FRAME.findall(found[1])
    own = [frame for frame in frames if not Path(frame[0]).is_absolute()]  # a user's file
    place = "".join(f"{Path(file).name}, line {line}: " for file, line in (own or frames)[-1:])
    return f" ({place}{found[2][:300]})"


def _figures(result: Mapping[str, Any]) -> dict[str, Any]:
    summary = result["summary"]
    figures: dict[str, Any] = {}
    nested: dict[str, Any] = {}
    with localcontext(ARITHMETIC):
        for key, value in summary.items():
            if not isinstance(value, Mapping):
                figures.update(_numbers(key, value))
            elif len(inner := dict(_numbers(key, value))) <= MAX_NESTED:
                nested.update(inner)
        if "welfare" in figures and "consumer_surplus" in figures:
            gain, welfare = figures["consumer_surplus"], figures["welfare"]
            figures["consumer_share"] = exact(Decimal(gain) / welfare) if welfare else None
    return {**figures, "messages": result["timing"]["messages"], **nested}


def _numbers(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, Mapping):
        for key, item in value.items():
            yield from _numbers(f"{name}.{key}", item)
    elif isinstance(value, int):
        yield name, int(value)
    elif isinstance(value, Decimal | float):
        yield name, exact(value)
    elif value is None:
        yield name, None


@functools.lru_cache(maxsize=1)
def _scenario(text: str) -> LoadedScenario:
    return unpack_scenario(json.loads(text))


def _answer(line: str) -> dict[str, Any]:
    head, text = line.split("\t", 1)
    engine, seed, asked = json.loads(head)
    if engine == "local":  # nothing to tidy up, and a strategy may hang so that no thread runs
        die_with_parent()
    try:
        return perform(_scenario(text), seed, engine, asked)
    except (InputError, RunError) as error:
        return {"status": "failed", "error": str(error)}
    except Exception as error:  # a fault in a market's own code ends this run only
        return {"status": "failed", "error": f"{type(error).__name__}: {error}"}


def _listen(requests: IO[str], jobs: "queue.SimpleQueue[str]") -> None:
    """The pipe closes when the sweep ends, even by SIGKILL. Then so does this process."""
    for line in requests:
        jobs.put(line)
    os.kill(os.getpid(), signal.SIGINT)
    time.sleep(GRACE_S)
    os.killpg(0, signal.SIGKILL)


def _work() -> NoReturn:
    # A strategy may print, or read its input. Neither may touch the pipes.
    requests = os.fdopen(os.dup(0), encoding="ascii")
    answers = os.dup(1)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    logging.getLogger("gridparley").addHandler(logging.NullHandler())
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    jobs: queue.SimpleQueue[str] = queue.SimpleQueue()
    try:
        threading.Thread(target=_listen, args=(requests, jobs), daemon=True).start()
        with os.fdopen(answers, "w", encoding="utf-8", errors="replace") as pipe:
            print("ready", file=pipe, flush=True)
            while True:
                answer = _answer(jobs.get())
                sys.stdout.flush()
                print(jsontext.dumps(answer), file=pipe, flush=True)
    except (KeyboardInterrupt, BrokenPipeError):
        os._exit(0)
    except SystemExit as end:  # of a strategy
        os._exit(end.code if isinstance(end.code, int) else 1)
    except BaseException:
        traceback.print_exc()
        os._exit(1)


def nursery(link: socket.socket) -> NoReturn:
    """Fork workers as the sweep asks."""
    gc.set_threshold(*USUAL)  # not the command's, under which finished runs would pile up
    serve_forks(link, _work)


if __name__ == "__main__":
    nursery(socket.socket(fileno=os.dup(0)))
