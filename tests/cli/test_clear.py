import csv
import json
from decimal import Decimal, localcontext
from pathlib import Path

import pandas as pd
import pytest
from click.testing import CliRunner

from gridparley.api.clearing import clear
from gridparley.base.errors import InputError
from gridparley.cli.clear import command

OMIE = Path(__file__).parents[3] / "shared/data/outside/omie-curve-20090102-h1.txt"
HEADER = "id,side,price,volume\n"
BOOK = HEADER + "s1,sell,10,5\ns2,sell,20,5\nb1,buy,30,8\n"
RULES = ["uniform", "pay-as-bid", "call", "continuous"]

# Made up, in the layout that OMIE has used since October 2025.
CURVES = """\
OMIE - Mercado de electricidad;Fecha Emisión :30/09/2025 - 13:30;;01/10/2025;Mercado diario;;;;

Periodo;Fecha;Pais;Unidad;Tipo Oferta;Potencia Compra/Venta;Precio Compra/Venta;\
Ofertada (O)/Casada (C);Tipología de Oferta;
H1Q1;01/10/2025;MI;;C;1.200,5;1.500,00;O;S;
H1Q1;01/10/2025;MI;;V;2.000,0;-0,50;O;S;
H1Q1;01/10/2025;MI;;C;900,0;1.500,00;C;S;
H1Q1;01/10/2025;MI;;V;900,0;7,25;C;S;
H2Q3;01/10/2025;ES;;C;10,0;90,00;O;S;
H2Q3;01/10/2025;ES;UNIT1;V;20,0;40,00;O;C01;
H2Q3;01/10/2025;PT;;C;5,0;90,00;O;S;
H2Q3;01/10/2025;PT;;V;20,0;60,00;O;S;
;;;;;;;;;
"""


@pytest.fixture
def save(tmp_path):
    def save(text, encoding="utf-8"):
        path = tmp_path / "book.csv"
        path.write_text(text, encoding)
        return path

    return save


def printed(*arguments):
    result = CliRunner().invoke(command, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def prices(clearing):
    return [(p.period, str(p.price), str(p.volume)) for p in clearing.prices]


@pytest.mark.parametrize(("rule", "payment"), [*zip(RULES, [160, 110, 175, 175], strict=True)])
def test_each_rule_prints_trades_prices_and_summary(save, rule, payment):
    result = json.loads(printed(save(BOOK), "--rule", rule, "--json"))
    assert [(t["buyer"], t["seller"], t["volume"]) for t in result["trades"]] == [
        ("b1", "s1", 5),
        ("b1", "s2", 3),
    ]
    assert [(p["price"], p["volume"]) for p in result["prices"]] == [(payment / 8, 8)]
    assert result["summary"] == {
        "volume": 8,
        "average_price": payment / 8,
        "payment": payment,
        "declared_welfare": 130,
        "orders": 3,
        "periods": 1,
    }


@pytest.mark.parametrize("rule", RULES)
def test_a_book_that_does_not_cross_has_no_price(save, rule):
    path = save(HEADER + "s,sell,10,5\nb,buy,9,5\nnothing,buy,99,0\n")
    result = json.loads(printed(path, "--rule", rule, "--json"))
    assert (result["trades"], result["prices"]) == ([], [])
    assert result["summary"]["average_price"] is None
    assert "no price" in printed(path, "--rule", rule)


@pytest.mark.parametrize("rule", RULES)
def test_each_period_keeps_its_own_price(save, rule):
    rows = "3,s,sell,-5,1\n1,s,sell,7,2\n2,s,sell,9,1\n1,b,buy,7,2\n2,b,buy,8,1\n3,b,BUY,-5,1\n"
    assert prices(clear(save("period," + HEADER + rows), rule)) == [(1, "7", "2"), (3, "-5", "1")]


def test_a_cancel_withdraws_what_is_left(save):
    path = save(
        "id,side,price,volume,action\n"
        "s1,sell,10,5,\ns2,sell,12,5,place\nb1,buy,10,2,\ns1,,,,cancel\nb1,,,,Cancel\nb2,buy,20,1,\n"
    )
    assert [t[2:] for t in clear(path, "continuous").trades] == [
        ("b1", "s1", 2, 10),
        ("b2", "s2", 1, 16),
    ]
    assert [t[2:] for t in clear(path, "call").trades] == [("b2", "s2", 1, 16)]


def test_json_keeps_every_digit(save):
    path = save(HEADER + 's,sell,123456789012.000001,0.000001\n"b""",buy,999999999999,0.000001\n')
    (trade,) = json.loads(printed(path, "--json"), parse_float=Decimal)["trades"]
    assert (trade["buyer"], trade["price"]) == ('b"', Decimal("123456789012.000001"))


def test_json_of_a_long_book_is_whole(save):
    path = save(HEADER + "".join(f"s{i},sell,1,1\n" for i in range(2001)) + "b,buy,1,2001\n")
    assert len(json.loads(printed(path, "--json"))["trades"]) == 2001


def test_ids_stay_text_in_the_terminal_and_in_a_spreadsheet(save, tmp_path):
    path = save(HEADER + "=1+1,sell,1,1\nb\x1b[2Jx,buy,1,1\n")
    assert "b\\x1b[2Jx" in printed(path, "--out", tmp_path / "trades.csv")
    (row,) = csv.DictReader((tmp_path / "trades.csv").read_text().splitlines())
    assert row["seller"] == "'=1+1"


def test_out_never_overwrites_the_book(save):
    path = save(BOOK)
    with pytest.raises(InputError, match="is the book itself"):
        printed(path, "--out", path)
    assert path.read_text() == BOOK


@pytest.mark.parametrize(
    ("rows", "fault"),
    [
        ("a,sel,1,1,,", "line 2, side: 'sel' is not a side; did you mean 'sell'"),
        ("a,buy,,1,,", "line 2, price: the cell is empty"),
        ("a,buy,nan,1,,", "line 2, price: 'nan' is not a finite number"),
        ("a,buy,1e30,1,,", "line 2, price: '1e30' is too large"),
        ("a,buy,1,-1,,", "line 2, volume: '-1' is negative"),
        ("a,buy,1,1e-9,,", "line 2, volume: '1e-9' is smaller than the resolution"),
        ("a,buy,1,1,1.5,", "line 2, period: '1.5' is not a whole number"),
        ("a,buy,1,1,,\nb,buy,1,1,2,", "line 2, period: the cell is empty"),
        ("a,buy,1,1,,\na,sell,1,1,,", "line 3, id: 'a' is already the id of an order"),
        ("a,,,,,cancel", "line 2, id: 'a' is cancelled, but no earlier row places it"),
        ("a,buy,1,1,1,\na,buy,1,1,2,\na,,,,,cancel", "line 4, id: 'a' is an order in several"),
        ("a,buy,1,1,,cancle", "line 2, action: 'cancle' is not an action; did you mean 'cancel'"),
    ],
)
def test_a_bad_row_is_named_with_its_cause(save, rows, fault):
    with pytest.raises(InputError, match=f"book.csv, {fault}"):
        clear(save(f"id,side,price,volume,period,action\n{rows}\n"))


def test_faults_are_listed_together_up_to_a_limit(save):
    with pytest.raises(InputError) as caught:
        clear(save(HEADER + "".join(f"o{i},hold,1,1\n" for i in range(500))))
    assert len(caught.value.problems) == 21


@pytest.mark.parametrize(
    ("options", "fault"),
    [
        ({"rule": "unifrom"}, "did you mean 'uniform'"),
        ({"rule": "call", "price": "mid"}, "only the rule 'uniform'"),
        ({"rows": "matched"}, "only to an OMIE curve file"),
        ({"encoding": "klingon"}, "encoding: 'klingon' is not a known encoding"),
    ],
)
def test_an_option_that_cannot_apply_is_refused(save, options, fault):
    with pytest.raises(InputError, match=fault):
        clear(save(BOOK), **options)


def test_records_from_pandas_clear_exactly_whatever_the_callers_decimal_settings():
    frame = pd.DataFrame(
        {
            "id": ["s", "dear", "a", "b", "gone", "gone"],
            "side": ["sell", "sell", "buy", "buy", "buy", None],
            "price": [10.125, 1000, 2000, 2000, 3000, None],
            "volume": [0.1 + 0.2, 1, 0.1, 0.2, 1, None],
            "action": [None] * 5 + ["cancel"],
        }
    )
    with localcontext(prec=2):
        clearing = clear(frame.to_dict("records"))
    assert prices(clearing) == [(1, "10.125", "0.3")]
    assert list(pd.DataFrame(clearing.trades).buyer) == ["a", "b"]


@pytest.mark.skipif(not OMIE.exists(), reason="OMIE's file is in ../shared, which is absent")
@pytest.mark.parametrize(
    ("rows", "expected"), [(None, (1, "4.994", "25347.1")), ("matched", (1, "5.369", "25312.1"))]
)
def test_a_real_hour_of_the_iberian_market(rows, expected):
    assert prices(clear(OMIE, rows=rows)) == [expected]


@pytest.mark.parametrize("encoding", ["latin-1", "utf-8", "utf-16"])
def test_omie_quarter_hours_zones_and_matched_rows(save, encoding):
    path = save(CURVES, encoding)
    spain = clear(path, zone="ES")
    assert prices(spain) == [(1, "-0.5", "1200.5"), (7, "40", "10")]
    assert spain.trades[-1][2:4] == ("buy-8", "UNIT1-9")
    assert prices(clear(path, zone="PT"))[1] == (7, "60", "5")
    assert prices(clear(path, rows="matched")) == [(1, "7.25", "900")]


def test_omie_zones_and_days_are_never_added_together(save):
    with pytest.raises(InputError, match=r"line 10, pais: .* ES and PT; choose one with --zone$"):
        clear(save(CURVES))
    with pytest.raises(InputError, match="line 8, fecha: '02/10/2025' follows 01/10/2025"):
        clear(save(CURVES.replace("H2Q3;01", "H2Q3;02")), zone="ES")
