"""A sweep's finding claims what its intervals show, and no more."""

import pytest

from gridparley.experiments.comparison import Comparison
from gridparley.experiments.finding import finding
from gridparley.experiments.plan import SweepPlan
from gridparley.experiments.store import SweepRun


def said(figure, **variants):
    plan = SweepPlan(
        release="",
        name="s",
        units={"currency": "EUR"},
        engine="local",
        first_seed=0,
        seeds=3,
        keys=["k"],
        variants=[{"values": [name], "fingerprint": ""} for name in variants],
    )
    records = {
        (i, seed): SweepRun(variant=i, seed=seed, status="complete", figures={figure: value})
        for i, values in enumerate(variants.values())
        for seed, value in enumerate(values)
    }
    return finding(Comparison(plan, records), [figure])[0]


@pytest.mark.parametrize(
    ("variants", "ending"),
    [
        ({"a": [10, 20, 30], "b": [30, 41, 52]}, "(95% interval: +18.52 to +23.48), which is more"),
        ({"a": [10, 20, 30], "b": [30, 10, 32]}, "which chance could explain."),
        (
            {"a": [10, 20, 30], "b": [8, 18, 28]},
            "from a is -2.00 EUR/MWh, in every seed.",
        ),
        ({"a": [10], "b": [11], "c": [15]}, "largest with c: +5 EUR/MWh, in the one seed"),
        ({"a": [None], "b": [11]}, "has a value only with k = b: 11 EUR/MWh."),
        ({"a": [5, 5], "b": [5, 5]}, "Every figure is the same in every run."),
        (
            {"a": [10, 20, 30]},
            "a mean of 20.00 EUR/MWh over 3 seeds (95% interval: -4.84 to 44.84)",
        ),
    ],
)
def test_the_finding(variants, ending):
    assert ending in said("average_price", **variants)


def test_a_share_changes_by_points():
    assert said("efficiency", a=["0.5", "0.5"], b=["0.75", "0.75"]) == (
        "Efficiency ranges from 50% with k = a to 75% with b. "
        "The change from a is +25 points, in every seed."
    )
