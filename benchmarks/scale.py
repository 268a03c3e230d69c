"""Many agents and many rounds over XMPP. Each run's trades are checked against the local engine."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import synthetic
from measuring import Row, Run, agree, duration, median_of, run_market, tenfold

from gridparley.engines.local import run_in_memory
from gridparley.scenarios.loading import load_scenario
from gridparley.traces.trace import Trace

ABOUT_A_MINUTE_S = 75
FEW_FILES = 256
NO_GROWTH = 1.1  # the allocator and SQLite's page cache move a peak by a few MB


def _checked(scenario: Path, *options: str, prefix: Sequence[str] = ()) -> Run:
    run = run_market(scenario, *options, memory=True, prefix=prefix)
    # By the command, for a large market here would count in the next command's peak memory.
    local = run_market(scenario, "--engine=local")
    agree(f"the digest of {scenario}", run.result["digest"], local.result["digest"])
    return run


def _ending_s(run: Run) -> float:
    with Trace(run.folder) as trace:
        [(*_, closed)] = trace.events("closed")
    return (run.folder / "result.json").stat().st_mtime - closed


def province(agents: int = 7_662) -> Iterator[Row]:
    large = _checked(synthetic.two_stage(agents), "--link=shared")
    yield Row(
        f"{agents:,} synthetic agents, two-stage market, shared link, embedded server",
        large.described(),
        target=f"about a minute (at most {ABOUT_A_MINUTE_S} s), under 2 GB",
        met=large.usage.wall_s <= ABOUT_A_MINUTE_S and large.usage.peak_mb < 2000,
    )
    # Sampling memory would take the spare time in which the journals are merged.
    runs = [run_market(synthetic.two_stage(agents), "--link=shared") for _ in range(3)]
    ending_s, market_s = sorted((_ending_s(run), run.market_s) for run in runs)[1]
    yield Row(
        "The same, from the market's close to the result",
        f"{duration(ending_s)} ({ending_s / market_s:.2f} of the market's {duration(market_s)})",
        target="a tenth of the market's time",
        met=ending_s <= market_s / 10,
    )
    tenth = synthetic.two_stage(agents // 10)
    small_s = median_of(3, lambda: run_market(tenth, "--link=shared", memory=True).market_s)
    work = f"Ten times the agents: that market's time, {agents // 10:,} to {agents:,}"
    yield tenfold(work, small_s, large.market_s)


def limit(agents: int = 100_000) -> Iterator[Row]:
    run = _checked(synthetic.two_stage(agents), "--link=shared")
    yield Row(
        f"{agents:,} synthetic agents, two-stage market, shared link, embedded server",
        run.described(),
        target="5 minutes, 6 GB",
        met=run.usage.wall_s <= 300 and run.usage.peak_mb <= 6000,
    )


def own_links(agents: int = 1_000, rounds: int = 5) -> Iterator[Row]:
    few_files = ["sh", "-c", f'ulimit -Sn {FEW_FILES} && exec "$@"', "sh"]
    run = _checked(synthetic.pool(agents, rounds), "--server=prosody", prefix=few_files)
    yield Row(
        f"{agents:,} synthetic GenCos, {rounds} pool rounds, own link, Prosody",
        run.described(),
        target=f"completes, from a soft limit of {FEW_FILES} open files",
        met=run.result["status"] == "complete",
    )


def long_run(rounds: int = 500) -> Iterator[Row]:
    sizes, span = (rounds, 10 * rounds), f"{rounds:,} to {10 * rounds:,}"
    short, long = (
        run_market("chongqing", "--link=shared", f"--set=market.rounds={size}", memory=True)
        for size in sizes
    )
    work = f"Ten times the rounds: `chongqing`, {span}"
    yield tenfold(f"{work}, shared link", short.market_s, long.market_s)
    for name in ("exchange", "gencos"):
        before, after = short.peak_mb_by_name[name], long.peak_mb_by_name[name]
        yield Row(
            f"The same, peak memory of the container `{name}`",
            f"{before:.0f} MB to {after:.0f} MB ({after / before - 1:+.0%})",
            target=f"no growth (at most {NO_GROWTH - 1:+.0%})",
            met=after <= NO_GROWTH * before,
        )

    def in_memory_s(size: int) -> float:
        scenario = load_scenario("chongqing", {"market.rounds": size})
        return median_of(3, lambda: run_in_memory(scenario)["timing"]["market_s"])

    digest = run_in_memory(load_scenario("chongqing", {"market.rounds": sizes[1]}))["digest"]
    agree("the long run's digest", long.result["digest"], digest)
    yield tenfold(f"{work}, in memory", *map(in_memory_s, sizes))
