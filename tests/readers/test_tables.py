import datetime
import gzip
import io
import subprocess
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from kermack.errors import ScenarioError
from kermack.readers import cells, files
from kermack.readers.filters import filter_rows
from kermack.readers.nodes import from_python
from kermack.readers.periods.column import read_periods
from kermack.readers.tables import open_table

START = datetime.date(1978, 1, 21)
CLEAN = "date,in_bed,town\n1978-01-22,3.5,Zürich\n1978-01-23,1298,Bath\n1978-02-04,,Bath\n"
GERMAN = "Date;In Bed;Town\n22.01.1978;3,5;Zürich\n23.01.1978;1.298;Bath\n04.02.1978;-;Bath\n"


def zipped(members):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return stream.getvalue()


def workbook(**pages):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for title, rows in pages.items():
        page = book.create_sheet(title)
        for row in rows:
            page.append(row)
    book.save(stream)
    return stream.getvalue()


ROWS = [
    ["Boys in bed"],
    [],
    ["Date", "In bed", "Town"],
    [datetime.date(1978, 1, 22), 3.5, "Zürich"],
    [datetime.datetime(1978, 1, 23), 1298.0, "Bath"],
    [datetime.date(1978, 2, 4), None, "Bath"],
]
SAVED = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "latin-1": CLEAN.encode("latin-1"),
    "decomposed accents": CLEAN.replace("ü", "u\u0308"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "german": GERMAN,
    "french": GERMAN.replace("1.298", "1\u202f298").replace(".", "/"),
    "thousands": CLEAN.replace("1298", '"1,298"'),
    "white space": CLEAN.replace(",,", ",NA,").replace(",", "   "),
    "r": "date in_bed town\n1 1978-01-22 3.5 Zürich\n2 1978-01-23 1298 Bath\n3 1978-02-04 NA Bath",
    "titles": "Boys in bed,,\nExported:,2020-01-01,\n,,\n" + CLEAN,
    "title with commas": "Flu, 1978, by day\n\n" + CLEAN,
    "comments": "# from the BMJ\n" + CLEAN.replace("Bath\n", "Bath\n#1978-01-24,9,Bath\n", 1),
    "commented header": "# " + CLEAN,
    "padded": CLEAN.replace(",", " , ").replace("in_bed", "IN_BED"),
    "blank rows": CLEAN.replace("\n", "\n\n,,\n"),
    "units and footer": CLEAN.replace("town\n", "town\n,(boys),\n") + "Total,1301.5,\nSource: BMJ",
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "sep line": "sep=;\n" + GERMAN,
    "timestamps": CLEAN.replace("22,", "22T17:00:00,").replace("23,", "23 18:00+01:00,"),
    "month first": "date,in_bed,town\n1/22/78,3.5,Zürich\n1/23/78,1298,Bath\n2/4/78,n/a,Bath",
    "month names": CLEAN.replace("1978-01-22", "22 Jan 1978").replace(
        "1978-02-04", '"Saturday, February 4th, 1978 6:00 PM"'
    ),
    "compact dates": CLEAN.replace("-", ""),
    "gz": gzip.compress(CLEAN.encode()),
    "zip": zipped({"README.txt": "hello", "__MACOSX/._a.csv": "x", "a.csv": CLEAN}),
    "xlsx": workbook(notes=[["About this file"]], cases=ROWS),
}


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def read(content, **options):
        (tmp_path / "f.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return open_table(from_python({"file": "f.csv", **options}))

    return read


def times(table, column):
    periods = read_periods(table, [table.find(column)], START)
    return periods.ends - START.toordinal() * periods.is_dated


def where(table, **conditions):
    return filter_rows(table, from_python(conditions).entries())


def assert_is_the_clean_table(table):
    assert_array_equal(times(table, "date"), [1, 2, 14])
    assert_array_equal(table.numbers("in_bed"), [3.5, 1298, np.nan])
    assert table.texts("town").tolist() == ["Zürich", "Bath", "Bath"]


@pytest.mark.parametrize("form", SAVED)
def test_a_file_as_people_save_it_reads_like_a_clean_one(read, form):
    assert_is_the_clean_table(read(SAVED[form]))


def test_python_tables_read_like_files():
    frame = pd.read_csv(io.StringIO(CLEAN), parse_dates=["date"])
    unnamed_index = frame.set_index("date").rename_axis(None)
    for source in (frame, frame.convert_dtypes(), unnamed_index, frame.to_dict("list")):
        assert_is_the_clean_table(open_table(from_python(source)))


@pytest.mark.parametrize(
    ("column", "key", "value", "expected"),
    [
        ("03/02/1978\n04/02/1978", "date_format", "day-first", [13, 14]),
        ("02/03/1978\n02/04/1978", "date_format", "MM/DD/YYYY", [13, 14]),
        ("02/03/1978\n02/04/1978", "date_format", "%m/%d/%Y", [13, 14]),
        ("28512\n28513", "date_format", "spreadsheet", [1, 2]),
        ("1.234\n17", "decimal", ",", [1234, 17]),
        ("1,234\n17", "decimal", ",", [1.234, 17]),
    ],
)
def test_an_ambiguity_names_the_key_that_settles_it(read, column, key, value, expected):
    text = "n;date\n1;" + column.replace("\n", "\n2;")
    with pytest.raises(ScenarioError, match=f"f.csv:2: .*`{key}: "):
        times(read(text), "date")
    assert_array_equal(times(read(text, **{key: value}), "date"), expected)


def test_rows_left_out_and_other_columns_settle_ambiguities(read):
    table = read("date;n;rate;town\n03/02/1978;1.234;0,5;a\n25/02/1978;7;1,5;b")
    table = where(table, town="a")
    assert times(table, "date").tolist() == [13]
    assert table.numbers("n").tolist() == [1234]


def test_hours_are_kept_when_a_day_has_several_rows(read):
    table = read("t,n\n1978-01-22 06:00,1\n1978-01-22 18:00,2\n")
    assert_allclose(times(table, "t"), [1.25, 1.75])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('t,n,note\n1,2,"two\nlines"\n\n2,many,x', "f.csv:5: 'many' in the column 'n' is not a"),
        ("t,n\n1,2\n2,inf", "f.csv:3: 'inf'"),
        ("t,n\n1,2\n2,1_0", "f.csv:3: '1_0'"),
        ("t;n\n1;2,5\n2;2.5", "f.csv:3: '2.5' .* decimal mark"),
        ("t,n\n1,2\n2,1,234\n3,4", "f.csv:3: this line has 3 values"),
        ("t n x\n1 2 3\n2 1\n3 4 5", "f.csv:3: this line has 2 values"),
        ('t,n\n1,"2\n2,3', "f.csv:2: a quotation mark is never closed"),
        ("t,m\n1,2", "no column 'n'"),
        ("t,n,n\n1,2,3", "several columns 'n'"),
        ("1,2\n3,4", "f.csv:1: the first row holds values"),
        (" \n", "empty"),
        ("<!DOCTYPE html><p>Not found", "web page"),
        (bytes(range(256)) * 9, "not a text file"),
        (gzip.compress(CLEAN.encode())[:-9], "cannot be read"),
        (zipped({"a.csv": CLEAN, "b.csv": CLEAN}), "`member`.*a.csv, b.csv"),
        (workbook(a=ROWS, b=ROWS), "a, b.*`sheet`"),
        (zipped({"xl/workbook.xml": "<"}), "damaged"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "bytes",
)
def test_bad_files_are_refused_with_their_place(read, content, message):
    with pytest.raises(ScenarioError, match=message):
        read(content).numbers("n")


def test_options_choose_among_parts_and_name_columns(read):
    assert_is_the_clean_table(read(workbook(a=[[1, 2], [3, 4]], b=ROWS), sheet="b"))
    assert_is_the_clean_table(read(zipped({"a.csv": "x", "b.csv": CLEAN}), member="b.csv"))
    assert_is_the_clean_table(read(CLEAN.partition("\n")[2], columns=["date", "in_bed", "town"]))
    assert_is_the_clean_table(read(CLEAN.replace("town", "ort"), columns={"town": "ort"}))
    assert_is_the_clean_table(read("a,b,c\n" + CLEAN, header=2))
    assert_is_the_clean_table(
        read(CLEAN.replace(",", ":").encode("cp850"), encoding="cp850", separator=":")
    )


def test_labels_flags_and_filters(read):
    table = read("id,n,ok,land\n007,12.0,True,NA\n8,13.0,false,US\n9,,1,us\n")
    assert table.texts("id").tolist() == ["007", "8", "9"]
    assert table.texts("n").tolist() == ["12", "13", ""]
    assert table.flags("ok").tolist() == [True, False, True]
    for conditions, lines in [
        ({"ok": True}, [2, 4]),
        ({"land": "NA"}, [2]),
        ({"n": [12, 13], "LAND": "US"}, [3]),
    ]:
        found = where(table, **conditions)
        assert [found.place(row).line for row in range(len(found))] == lines
    with pytest.raises(ScenarioError, match=r"no row has 'USA'.*'us'"):
        where(table, land="USA")


@pytest.mark.parametrize("row", ["{},{}", "{}\t{}", "{} {}", "{},{}.0", '"{}", {}', "{}   {}.0"])
def test_long_files_keep_their_values_and_lines(read, row):
    lines = ["# made up", row.replace(".0", "").format("t", "n")]
    lines += [row.format(i, 3 * i) for i in range(3000)]
    table = read("\n".join(lines))
    assert_array_equal(table.numbers("n"), 3 * np.arange(3000))
    assert table.place(2999).line == 3002
    gapped = read("\n".join([*lines[:2000], "", *lines[2000:]]))
    assert (len(gapped), gapped.place(2999).line) == (3000, 3003)
    assert read("\n".join([*lines, row.format("007", 1)])).texts("t")[-1] == "007"


@pytest.mark.parametrize(
    "pack", [str.encode, lambda x: gzip.compress(x.encode()), lambda x: zipped({"a": x})]
)
def test_the_size_limit_holds_after_decompression(read, monkeypatch, pack):
    monkeypatch.setattr(files, "MAX_BYTES", 2**20)
    with pytest.raises(ScenarioError, match="more than 1 MiB"):
        read(pack("t,n\n" + "1,2\n" * 2**18))


def test_one_very_wide_row_cannot_exhaust_memory(read, monkeypatch):
    monkeypatch.setattr(cells, "MAX_CELLS", 10_000)
    with pytest.raises(ScenarioError, match="more than 10,000 cells"):
        read("t,n\n" + "1,2\n" * 300 + "1," * 300)


def test_any_text_is_read_or_refused_cleanly(read):
    @settings(max_examples=300, deadline=None)
    @given(st.lists(st.sampled_from([*',;\t \n\n\n"#.-/1tn', "1978", "t,n\n", "total", "NA"])))
    def check(parts):
        try:
            table = read("".join(parts))
            for column in table.columns:
                assert len(times(table, column)) == len(table)
        except ScenarioError as error:
            assert_located(error)

    def assert_located(error):
        assert error.place.file == "f.csv"

    check()


def test_published_tables(shared_data):
    italy = open_table(from_python(shared_data / "outbreaks/covid_italy_2020.csv"))
    days = read_periods(italy, ["data"]).ends - datetime.date(2020, 2, 24).toordinal()
    assert_array_equal(days, np.arange(150))
    path = shared_data / "outbreaks/ebola_kikwit_1995.csv"
    observed = where(open_table(from_python(path)), reporting=True)
    assert_array_equal(observed.numbers("onset"), pd.read_csv(path).query("reporting")["onset"])


def test_the_reader_does_not_import_pandas():
    code = "import sys, kermack.readers.tables; sys.exit('pandas' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize(("unit", "message"), [("1,", "characters"), ("\n", "empty ones")])
def test_what_cannot_be_a_table_is_refused_before_it_is_cut_up(read, unit, message):
    with pytest.raises(ScenarioError, match=message):
        read("t,n\n" + unit * 2_000_000 + "1,2")
