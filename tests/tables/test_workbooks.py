"""xlsx workbooks as users save them."""

import zipfile
from decimal import Decimal

import pytest
from openpyxl import Workbook

from gridparley.base.errors import InputError
from gridparley.tables import reader as tables
from support.tables import RESULT, load

ROWS = [
    ["Name", "Role", "Volume (MWh)", "Initial price"],
    ["Café", "consumer", 1200, 320.5],
    ["gen1", "genco", 450.0, -0.25],
]


@pytest.fixture
def save(tmp_path):
    def save(edit=lambda sheet: None, **sheets):
        book = Workbook()
        book.remove(book.active)
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        edit(sheet)
        book.save(tmp_path / "agents.xlsx")
        return tmp_path / "agents.xlsx"

    return save


def rewrite(path, old, new):
    """Change the first sheet's XML, to get what openpyxl itself never writes."""
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    assert old in parts["xl/worksheets/sheet1.xml"]
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in parts.items():
            archive.writestr(name, data.replace(old, new) if "sheet1" in name else data)
    return path


def test_a_table_below_a_title_among_other_sheets(save):
    rows = [["Participants"], [], *([None, *row, None, "see notes"][:5] for row in ROWS)]
    rows[3] += [None, "a note at the side"]
    path = save(notes=[["Made in May"]], template=ROWS[:1], agents=rows, empty=[])
    assert load(path) == RESULT


def test_the_content_counts_and_not_the_extension(save):
    path = save(agents=ROWS)
    assert load(path.rename(path.with_suffix(".csv"))) == RESULT


def test_two_fitting_sheets_need_the_option(save):
    path = save(old=ROWS[:2], new=ROWS)
    with pytest.raises(InputError, match=r"'old' and 'new' each hold a table.*--sheet"):
        load(path)
    assert load(path, sheet="NEW") == RESULT
    with pytest.raises(InputError, match="no sheet 'neww'; did you mean 'new'"):
        load(path, sheet="neww")


def test_a_hidden_sheet_is_no_rival(save):
    path = save(lambda sheet: setattr(sheet, "sheet_state", "hidden"), new=ROWS, old=ROWS[:2])
    assert load(path) == RESULT


@pytest.mark.parametrize("decimal", [None, ".", ","])
def test_stored_numbers_follow_no_convention(save, decimal):
    path = save(agents=[["name", "volume"], [7.0, 1.234], ["b", 0.1 + 0.2], ["c", 1e-7]])
    rows = load(path, decimal=decimal)
    assert [row["volume"] for row in rows] == [Decimal(v) for v in ("1.234", "0.3", "1e-7")]
    assert rows[0]["name"] == "7"


def test_stored_numbers_say_nothing_about_typed_ones(save):
    with pytest.raises(InputError, match=r"'1.200' may be 1.200 or 1200"):
        load(save(agents=[["name", "volume"], ["a", "1.200"], ["b", 0.5]]))


def test_percent_cells_are_read_as_shown(save):
    rows = [["name", "volume", "step (%)"], ["a", 1, 0.07], ["b", 1, 7]]
    path = save(lambda sheet: setattr(sheet["C2"], "number_format", "0.0%"), agents=rows)
    assert [row["step"] for row in load(path)] == [Decimal("0.07")] * 2


def test_cells_merged_down_belong_to_each_row(save):
    def merge(sheet):
        for cells in ("A1:A2", "B1:B2", "B3:B4"):
            sheet.merge_cells(cells)

    rows = [["name", "role", "volume"], [None, None, "MWh"], ["a", "genco", 1], ["b", None, 2]]
    loaded = load(save(merge, agents=[*rows, ["c", None, 3]]))
    assert [row.get("role") for row in loaded] == ["genco", "genco", None]


def test_a_formula_gives_its_saved_result_or_an_error(save):
    path = save(agents=[*ROWS[:2], ["gen1", "genco", "=900/2", -0.25]])
    with pytest.raises(InputError, match="cell C3: the formula has no saved result"):
        load(path)
    assert load(rewrite(path, b"<f>900/2</f>", b"<f>900/2</f><v>450</v>")) == RESULT


def test_a_wrongly_stated_extent_cuts_nothing_off(save):
    assert load(rewrite(save(agents=ROWS), b'ref="A1:D3"', b'ref="A1:A1"')) == RESULT


def test_the_limit_applies_to_the_unpacked_size(save, monkeypatch):
    monkeypatch.setattr(tables, "MAX_TABLE_BYTES", 1_000_000)
    path = rewrite(save(agents=ROWS), b"<sheetData>", b"<sheetData>" + b" " * 2_000_000)
    with pytest.raises(InputError, match=r"unpacks to 2.0 MB; the limit is 1 MB"):
        load(path)


def test_damage_is_bad_input(save):
    path = save(agents=ROWS)
    path.write_bytes(path.read_bytes()[:2000])
    with pytest.raises(InputError, match="is damaged"):
        load(path)
    with pytest.raises(InputError, match="is damaged"):
        load(rewrite(save(agents=ROWS + ROWS[1:] * 500), b"</sheetData>", b"<"))
