"""A small table of agents, and what the reader should make of it."""

from decimal import Decimal

from gridparley.tables.reader import TableOptions, read_table

CLEAN = "name,role,volume,initial_price\nCafé,consumer,1200,320.5\ngen1,genco,450,-0.25\n"
RESULT = [
    {"name": "Café", "role": "consumer", "volume": 1200, "initial_price": Decimal("320.5")},
    {"name": "gen1", "role": "genco", "volume": 450, "initial_price": Decimal("-0.25")},
]
TEXT = ("name", "role")


def load(path, **options):
    table = read_table(path, ["name", "volume"], TableOptions(**options), TEXT)
    return [
        {key: cell if key in TEXT else table.number(row, key) for key, cell in row.cells.items()}
        for row in table
    ]
