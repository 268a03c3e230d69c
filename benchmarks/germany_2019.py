"""Write a scenario of Germany's day-ahead market in 2019, with every unit as an asset.

DATA holds fleets.csv, hours.csv and storage.csv, made from DLR's AMIRIS examples (CC BY 4.0).
No real price is read. docs/germany-2019.md describes the files and the calibration.
"""

import argparse
import csv
import math
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import tomli_w

# What the files lack. Prices are in euros, for a tonne or for a MWh of fuel.
CARBON_PRICE = 25
FUEL_PRICES = {"nuclear": 2, "lignite": 5}
OIL_OUTAGE = 0.07
BIOMASS_MW = 4856

SUPPORT = 60  # a subsidy for each MWh, so wind and sun are offered at minus this
SMOOTHING_HOURS = 5  # net exports have gaps of an hour or two
LAST_FUEL_PRICES = "2019-12-01T00:00"  # from here, the files run them down to zero by New Year
COALS = ("lignite", "hard_coal")
WEATHER = ("pv", "onshore", "offshore")

Row = dict[str, Any]


class Calibration(NamedTuple):
    """Found by germany_fit.py, from the prices of January to June."""

    export_share: float = 0.85  # of net exports, which count as demand
    extra_demand: float = 5000  # MW that the load leaves out
    markup_scale: float = 0.75  # on each fleet's mark-ups
    coal_outage_share: float = 0.5  # of the coal plants' outages; the rest only stood idle
    storage_share: float = 0.25  # of each storage's power, which it offers in this auction


def read(data: Path, name: str) -> list[Row]:
    with (data / f"{name}.csv").open(encoding="utf-8-sig", newline="") as file:
        return [
            {k: v if k in ("time", "fleet", "fuel", "name") else float(v) for k, v in row.items()}
            for row in csv.DictReader(file)
        ]


def plants(fleets: list[Row], calibration: Calibration) -> Iterator[Row]:
    """Each fleet as equal units. The most efficient has the lowest mark-up."""
    for fleet in fleets:
        fuel, count = fleet["fuel"], math.ceil(fleet["capacity"] / fleet["unit_size"])
        best, worst = fleet["efficiency_max"], fleet["efficiency_min"]
        low, high = fleet["markup_min"], fleet["markup_max"]
        for number in range(count):
            along = (number + 0.5) / count
            yield {
                "owner": fleet["fleet"],
                "name": f"{fleet['fleet']}-{number + 1}",
                "technology": fleet["fleet"],
                "capacity": round(fleet["capacity"] / count, 2),
                "availability": 1 - OIL_OUTAGE if fuel == "oil" else f"{fuel}_availability",
                "must_run": 0 if fuel == "oil" else f"{fuel}_must_run",
                "fuel_price": FUEL_PRICES.get(fuel, f"{fuel}_price"),
                "efficiency": round(best + along * (worst - best), 4),
                "emissions": fleet["emissions"],
                "carbon_price": CARBON_PRICE,
                "variable_cost": fleet["variable_cost"],
                "markup": round(calibration.markup_scale * (low + along * (high - low)), 2),
            }


def renewables() -> Iterator[Row]:
    for name in (*WEATHER, "hydro", "biomass"):
        keys = {"markup": -SUPPORT} if name in WEATHER else {"must_run": 1, "markup": 0}
        capacity = BIOMASS_MW if name == "biomass" else name
        named = {"owner": "renewables", "name": name, "technology": name}
        yield named | {"capacity": capacity, "cost": 0} | keys


def storages(listed: list[Row], calibration: Calibration) -> Iterator[Row]:
    for row in listed:
        keys = ("charge_power", "discharge_power")
        powers = {key: round(calibration.storage_share * row[key], 2) for key in keys}
        yield {"owner": "storage", "technology": "storage"} | row | powers


def profiles(hours: list[Row], calibration: Calibration) -> Iterator[Row]:
    exports = [hour["load_with_exports"] - hour["load"] for hour in hours]
    priced, reach = hours[0], SMOOTHING_HOURS // 2
    for number, hour in enumerate(hours):
        near = exports[max(number - reach, 0) : number + reach + 1]
        exported = calibration.export_share * sum(near) / len(near)
        demand = round(hour["load"] + exported + calibration.extra_demand)
        row = {"time": hour["time"], "demand": demand} | {k: hour[k] for k in (*WEATHER, "hydro")}
        for fuel in ("nuclear", *COALS, "natural_gas"):
            share = calibration.coal_outage_share if fuel in COALS else 1
            row[f"{fuel}_availability"] = round(1 - share * hour[f"{fuel}_outage"], 4)
            row[f"{fuel}_must_run"] = hour[f"{fuel}_must_run"]
        if hour["time"][: len(LAST_FUEL_PRICES)] <= LAST_FUEL_PRICES:
            priced = hour
        yield row | {key: price for key, price in priced.items() if key.endswith("_price")}


def write(data: Path, folder: Path, calibration: Calibration) -> Path:
    fleets, hours, listed = (read(data, name) for name in ("fleets", "hours", "storage"))
    tables = {
        "assets": [*plants(fleets, calibration), *renewables(), *storages(listed, calibration)],
        "profiles": list(profiles(hours, calibration)),
    }
    owners = [*(fleet["fleet"] for fleet in fleets), "renewables"]
    scenario = {
        "name": "germany-2019",
        **{name: f"{name}.csv" for name in tables},
        "units": {"energy": "MWh", "currency": "EUR"},
        # The files keep winter time all year, which is how this zone is spelled.
        "time": {"start": hours[0]["time"][:16], "zone": "Etc/GMT-1", "step": "1h"},
        "market": {"kind": "spot", "delivery": "1d"},
        "agents": [
            *({"name": name, "role": "genco", "strategy": "markup"} for name in owners),
            {"name": "storage", "role": "storage"},
            {"name": "consumers", "role": "consumer", "demand": "demand"},
        ],
    }
    scenario["time"]["periods"] = len(hours)
    folder.mkdir(parents=True, exist_ok=True)
    for name, rows in tables.items():
        with (folder / f"{name}.csv").open("w", encoding="utf-8", newline="") as file:
            writer = csv.DictWriter(file, list(dict.fromkeys(key for row in rows for key in row)))
            writer.writeheader()
            writer.writerows(rows)
    notes = [f"# {name} = {value}\n" for name, value in calibration._asdict().items()]
    head = "# From DLR's AMIRIS examples (CC BY 4.0), with this calibration:\n" + "".join(notes)
    path = folder / "scenario.toml"
    path.write_text(head + tomli_w.dumps(scenario), "utf-8")
    return path


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, metavar="DATA")
    parser.add_argument("--to", type=Path, required=True, metavar="DIR")
    for name, value in Calibration._field_defaults.items():
        option = f"--{name.replace('_', '-')}"
        parser.add_argument(option, type=float, default=value, metavar="N", help=f"default {value}")
    arguments = vars(parser.parse_args())
    data, folder = arguments.pop("data"), arguments.pop("to")
    try:
        print(write(data, folder, Calibration(**arguments)))
    except OSError as error:
        sys.exit(f"{error.filename}: {error.strerror}")
    except KeyError as error:
        sys.exit(f"{data}: a table lacks the column {error}")
    except (ValueError, TypeError, IndexError) as error:
        sys.exit(f"{data}: a table is empty, or has a cell that is no number: {error}")


if __name__ == "__main__":
    main()
