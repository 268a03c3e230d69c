"""Runs the five papers' experiments, and writes their figures beside ours on one page."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from gridparley.experiments.executors import cores, on_this_machine
from gridparley.experiments.papers import bilateral, continuous, microgrid, pool, two_stage
from gridparley.experiments.papers.bench import Bench
from gridparley.experiments.papers.findings import MARKS, RULE, Paper
from gridparley.traces.progress import Reporter
from gridparley.views.blocks import Block, Facts, Heading, PageTable, Text
from gridparley.views.pages import write_page

PAPERS = {
    "two-stage": two_stage.reproduce,
    "microgrid": microgrid.reproduce,
    "pool": pool.reproduce,
    "continuous": continuous.reproduce,
    "bilateral": bilateral.reproduce,
}
SIGNS = dict(zip(MARKS, "●◐○", strict=True))


def reproduce(markets: Iterable[str], seeds: int, report: Reporter) -> list[Paper]:
    """Run the experiments of these markets' papers."""
    papers = []
    with on_this_machine(min(cores(), seeds)) as executor:
        bench = Bench(executor, seeds, report)
        for market in markets:
            report(f"{market}: running", False)
            papers.append(PAPERS[market](bench))
    return papers


def tally(papers: Iterable[Paper]) -> dict[str, int]:
    """How many claims have each mark."""
    counts = Counter(finding.mark for paper in papers for finding in paper.findings)
    return {mark: counts[mark] for mark in MARKS}


def write_reproduction(path: Path, papers: Sequence[Paper], seeds: int) -> None:
    """Write the page of the papers' figures beside ours."""
    subtitle = f"Computed on the local engine, with seeds 1 to {seeds} wherever there is chance."
    write_page(path, "The papers' figures beside ours", _blocks(papers), subtitle)


def _blocks(papers: Sequence[Paper]) -> Iterator[Block]:
    yield Facts({f"{SIGNS[mark]} {mark}": count for mark, count in tally(papers).items()})
    yield Text(RULE)
    for paper in papers:
        yield from (Heading(paper.title), Text(paper.credit), Text(paper.remarks))
        for title, findings in paper.tables.items():
            rows = [(*cells, f"{SIGNS[mark]} {mark}") for *cells, mark in findings]
            yield PageTable(title, ("Figure or claim", "Paper", "Ours", "Mark"), rows)
        yield from (picture._replace(wide=len(paper.pictures) == 1) for picture in paper.pictures)
