"""An upload is read as it was meant, or the page asks."""

import datetime
import io

import pytest


def menus(page):
    return [label for label in MENUS if f'aria-label="{label}"' in page.parts["side"]]


MENUS = ("Sheet", "Times count", "Dates have", "Decimal mark", "Weeks are", "A date is", "Time 0")


def start(page):
    return str(page.session.draft.scenario.settings.calendar.start)


def counts(page):
    return page.charts()[0]["data"][0]["y"]


def test_an_upload_shows_how_it_was_read_beside_the_size_and_the_first_cases(school):
    assert "in bed: 14 daily values, 22 January to 4 February 1978" in school.words("lead")
    assert (start(school), menus(school)) == ("1978-01-21", ["Time 0"])
    assert "People first_cases" in school.words("side")
    assert not school.words("status")


def test_dates_that_could_be_either_way_round_are_asked_about(school):
    school.upload("april.csv", b"date,cases\n03/04/2020,1\n04/04/2020,2\n05/04/2020,4\n")
    assert "could be 4 March 2020 or 3 April 2020; choose under" in school.error
    assert menus(school) == ["Dates have"]
    assert start(school.read("date_format", "day-first")) == "2020-04-02"
    assert start(school.read("date_format", "month-first")) == "2020-02-04"


def test_the_decimal_mark_is_asked_about(school):
    school.upload("a.csv", b"day;cases\n1;1.234\n2;2.345\n").set("population.size", 10**5)
    assert "Decimal mark" in menus(school)
    assert counts(school.read("decimal", ",")) == [1234, 2345]


@pytest.mark.parametrize(
    ("times", "key", "value", "before", "after"),
    [
        (("2024-W03", "2024-W04"), "weeks", "mmwr", "2024-01-14", "2024-01-13"),
        (("2024-01-15", "2024-01-22"), "dated", "start", "2024-01-08", "2024-01-14"),
    ],
)
def test_time_0_follows_the_kind_of_week(school, times, key, value, before, after):
    school.upload("w.csv", "week,cases\n{},1\n{},3\n".format(*times).encode())
    assert menus(school) == [{"weeks": "Weeks are", "dated": "A date is"}[key], "Time 0"]
    assert (start(school), start(school.read(key, value))) == (before, after)


def test_plain_numbers_may_count_weeks_while_rates_stay_daily(open_page, weekly):
    rows = [row.split(b",")[1].decode() for row in weekly[0].splitlines()[1:]]
    table = "t,cases\n" + "".join(f"{week},{n}\n" for week, n in enumerate(rows, 1))
    page = open_page().upload("t.csv", table.encode()).set("population.size", 200_000)
    assert menus(page) == ["Times count"]
    page.read("unit", "month").read("unit", "week").do("prior", False, name="gamma")
    assert page.do("fit").fit.estimates["beta"] == pytest.approx(0.36, abs=0.001)
    ahead = page.table().query("part == 'projection'")
    assert ahead["time"].tolist() == [70, 77, 84, 91, 98]


def test_a_running_total_is_known_for_one_and_may_be_corrected(school):
    school.upload("c.csv", b"date,cumulative cases\n2020-03-01,2\n2020-03-02,5\n2020-03-03,12\n")
    assert counts(school) == [3, 7]
    assert counts(school.read("total", "new", column="cumulative cases")) == [2, 5, 12]


def test_new_cases_are_preferred_and_other_columns_can_be_added(school):
    school.upload("c.csv", b"day,staff,total cases,new cases\n1,9,2,2\n2,9,5,3\n3,9,12,7\n")
    assert counts(school) == [2, 3, 7]
    school.read("add").read("column", "total cases", column="staff")
    assert counts(school.read("drop", column="new cases")) == [3, 7]


def test_a_long_table_asks_which_rows(school):
    school.upload("r.csv", b"day,region,cases\n1,north,1\n1,south,10\n2,north,2\n2,south,20\n")
    assert "differ in region; choose under" in school.error
    assert counts(school.read("rows", "south", column="region")) == [10, 20]
    assert counts(school.read("rows", "(add them up)", column="region")) == [11, 22]


def test_a_line_list_is_tallied(school):
    days = (1, 1, 2, 4, 4, 4, 9)
    rows = "".join(f"{k},2024-01-{day:02},{20 + k}\n" for k, day in enumerate(days))
    assert counts(school.upload("list.csv", f"id,onset,age\n{rows}".encode()))[:4] == [2, 1, 0, 3]
    assert counts(school.read("tally", "week")) == [6, 1]


def test_a_repeated_date_among_counts_is_asked_about(school):
    school.upload("d.csv", b"date,cases\n2020-01-01,4\n2020-01-01,5\n2020-01-02,6\n")
    assert "listed twice" in school.error
    assert counts(school.read("tally", "day")) == [9, 6]


def test_years_are_of_the_calendar(open_page):
    assert start(open_page().upload("y.csv", b"year,cases\n2001,1\n2002,3\n")) == "2000-12-31"


def test_dates_across_the_header_give_a_series_for_each_row(school):
    school.upload("w.csv", b"place,2020-03-01,2020-03-02\nAlba,1,3\nBree,5,4\n")
    assert counts(school.read("column", "Bree", column="Alba")) == [5, 4]


def test_a_later_table_has_its_own_time_0_and_keeps_the_method(school, in_bed):
    school.do("method", "abc-smc").do("effort", "Quick").upload("later.csv", in_bed(late=60))
    assert start(school) == "1978-03-22"
    assert school.session.draft.plain("fit", "particles") == 100
    assert school.do("method", "least-squares").do("fit").fit.estimates["beta"] == BETA


BETA = pytest.approx(1.669, abs=0.001)


def test_a_later_sheet_has_its_own_time_0(school, in_bed):
    from openpyxl import Workbook

    book, saved = Workbook(), io.BytesIO()
    for sheet, late in ((book.active, 0), (book.create_sheet("Spring"), 60)):
        sheet.append(["date", "in bed"])
        for day, count in (row.split(",") for row in in_bed(late).decode().split("\n")[1:]):
            sheet.append([datetime.date.fromisoformat(day), int(count)])
    book.save(saved)
    assert "Sheet" in menus(school.upload("School flu.xlsx", saved.getvalue()))
    assert school.read("sheet", "Spring").do("fit").fit.estimates["beta"] == BETA


def test_a_chosen_time_0_stays_while_the_first_row_does(school, in_bed):
    school.do("date", "1978-01-18", path=["simulation", "start"])
    assert school.headline("Time 0").note == "3 days before the table begins"
    assert start(school.upload("more.csv", in_bed() + b"\n1978-02-05,1")) == "1978-01-18"
    assert start(school.upload("days.csv", b"day,cases\n61,2\n62,5\n")) == "None"
    assert "60 days before the table begins" in school.words("status")


def test_impossible_counts_are_not_fitted_without_a_word(school, in_bed):
    school.upload("minus.csv", in_bed().replace(b",26", b",-26")).do("fit")
    assert "minus.csv:4: 'in bed' has 1 negative count" in school.words("status")
    school.upload("many.csv", in_bed().replace(b",298", b",2980")).do("fit")
    assert "many.csv:7: 'in bed' reaches 2,980, but People is only 763" in school.error
    school.upload("new.csv", in_bed(header="date,new cases"))
    assert "adds up to 1,559, and People is only 763" in school.words("status")


def test_the_built_in_size_is_not_taken_for_the_users(open_page, in_bed):
    assert "still the built-in 1,000" in open_page().upload("a.csv", in_bed()).words("status")


def test_a_column_with_a_bad_cell_is_offered_and_the_cell_is_named(school):
    school.upload("ill.csv", b"day,ill,away,note\n1,3,0,a\n2,about 8,1,b\n3,26,2,c\n")
    assert school.error.startswith("ill.csv:3: 'about 8'")
    assert "Column ill away It counts" in school.words("side")


def test_to_use_no_column_is_said_in_words(school):
    assert "no column of the table is used" in school.read("drop", column="in bed").error
    assert counts(school.read("add"))[:2] == [3, 8]
