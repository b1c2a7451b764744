"""Tables as offices and packages publish them. A row with data is used, refused or named in a note."""

import re
import tomllib
from datetime import datetime

import openpyxl
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904
from pytest import approx

from epiopt.formats.problem_files.document import read_document
from epiopt.problem.errors import InputError

PROBLEM = """
[time]
end = 14
date = 2021-01-04
[groups]
{groups}
[parameters]
x = {{ file = "{file}", {keys} }}
N = {{ over = "g", value = {people} }}
[states]
y = {{ initial = 0, rate = "u" }}
[controls]
u = {{ min = 0, max = 1 }}
[definitions]
seen = "x + 0 * y"
[objective]
minimize = "final(y)"
"""
AGES = 'g = ["0-19", "20-64", "65+"]'
REGIONS = 'g = ["Aa", "Bb"]'
LONG = 'over = "time", time = "date", column = "v"'
VECTOR = 'over = "g", column = "n"'
MATRIX = 'over = ["g", "g"]'
PAIRS = MATRIX + ', by = ["from", "to"], column = "n"'
SUM = ', combine = "sum"'


@pytest.fixture
def read(folder):
    """The elements of x at time 7, and the notes. A bar in the table stands for a new line."""

    def read(table, keys, groups=AGES, people=1, file="data.csv"):
        if table is not None:
            folder.write(table.replace("|", "\n").encode(), file)
        problem = folder.load(
            PROBLEM.format(groups=groups, keys=keys, people=people, file=file), None
        ).problem
        seen = [
            folder.value(problem, x, t=7) for name, x in problem.outputs.items() if name.startswith("seen")
        ]
        return seen, " ".join(problem.notes)

    return read


def check(found, values, note):
    assert found[0] == approx(values)
    assert note in found[1] if note else not found[1]


REGIONAL = "date,code,region,v|2021-01-04,03,Aa,10|2021-01-04,05,Bb,1|2021-01-18,03,Aa,30|2021-01-18,05,Bb,3"
WIDE = "Province,Country,Lat,1/4/21,1/18/21|,Aa,1.5,10,30|North,Aa,2.5,100,300|,Bb,3.5,1,3"


@pytest.mark.parametrize(
    ("table", "keys", "values", "note"),
    [
        (REGIONAL, LONG + ', select = { region = "aa" }', [20], ""),
        (REGIONAL, LONG + ", select = { code = 5 }", [2], ""),
        (REGIONAL, LONG + ', select = { code = [3, "05"] }' + SUM, [22], ""),
        (REGIONAL + "|2021-01-25,03,Aa,9", LONG + SUM, [22], "not those at 2021-01-25"),
        (REGIONAL, 'over = ["time", "g"], time = "date", column = "v", by = "region"', [20, 2], ""),
        (
            REGIONAL + "|2021-01-04,7,Zz,x",
            'over = ["g", "time"], time = "date", column = "v", by = "region"',
            [20, 2],
            "no group takes 'Zz'",
        ),
        (WIDE, 'over = "time", select = { Country = "Aa", Province = "" }', [20], ""),
        (WIDE, 'over = "time", select = { Country = "Aa" }' + SUM, [220], ""),
        (WIDE, 'over = ["time", "g"], by = "Country"' + SUM, [220, 2], ""),
        ("what,0,14,Total|beds,10,30,40", 'over = "time"', [20], "left out: 'Total'"),
        ("date,v|2021-01-04,10|2021-01-18,30|Total,40", LONG, [20], "line 4 is left out, as a total"),
        ("date,age,v|2021-01-04,Total,10|2021-01-18,Total,30", LONG, [20], ""),
        ("date,v|2021-01-04,10|#2021-01-11,99|2021-01-18,30", LONG, [20], "line 3 is left out"),
        ("date,v|2021-01-04,10|2021-01-18,30|Note: revised,31", LONG, [20], "line 4 is left out"),
        ("date,v|2021-01-04,10|2021-01-04,10|2021-01-18,30", LONG, [20], "line 3 is left out"),
        ("# date v|0 10|14 30", LONG, [20], ""),
        ("#,date,v|1,0,10|2,14,30", LONG, [20], ""),
        ("date,v|2021-01-01,NA|2021-01-04,10|2021-01-18,30|2021-01-19,", LONG, [20], "outside the horizon"),
        ("date,v|0,10|14,NA", LONG + ', interpolate = "step"', [10], "outside the horizon"),
        ("date,v|2021-01-04T12:00:00,0|2021-01-18T12:00:00,14", LONG, [6.5], "held back"),
        ("date,v|2021-W01,10|2021-W03,30", LONG, [20], ""),
        ("year_week,v|2020-53,3|2021-03,24", LONG.replace("date", "year_week"), [17], "Monday 2020-12-28"),
        ("YearWeek,v|202101,10|202103,30", LONG.replace("date", "YearWeek"), [20], "ISO week"),
        ("date,v|2021-01,0|2021-02,31", LONG, [10], "read as a month"),
    ],
)
def test_series(read, table, keys, values, note):
    check(read(table, keys, REGIONS), values, note)


@pytest.mark.parametrize(
    ("table", "keys", "words"),
    [
        (REGIONAL, LONG, "line 3: the time 2021-01-04 appears twice.*differ in 'region' and 'code'"),
        (REGIONAL.replace("Bb", "All ages"), LONG, "appears twice"),
        (REGIONAL.replace("Bb", "Total"), LONG + SUM, "'Total' and 'Aa' overlap"),
        (REGIONAL.replace("Bb", "00_59").replace("Aa", "00_04"), LONG + SUM, "overlap"),
        (REGIONAL, LONG + ', select = { region = ["Aa", "Bbb"] }', "no row has 'Bbb'.*mean 'Bb'"),
        (REGIONAL, LONG + ', select = { regio = "Aa" }', "no column 'regio'"),
        (REGIONAL, LONG + ", select = { region = [] }", "rows to keep"),
        (REGIONAL, LONG + ', combine = "mean"', "only way to combine"),
        (REGIONAL, LONG + ', by = "region"', "use select"),
        (REGIONAL, 'over = ["time", "g"], time = "date", column = "v"', "'by' is missing"),
        (REGIONAL.replace("Bb,3", "Bb,NA"), LONG + SUM, "line 5: a value is missing"),
        (REGIONAL, 'over = "time"', "header has no dates"),
        (WIDE, 'over = "time", select = { Country = "Aa" }', "differ in 'Province' and 'Lat'"),
        (WIDE.replace("1/18/21", "1/18/21,2/30/21"), 'over = "time"' + SUM, "'2/30/21' is not a date"),
        ("date,v|0,1|7,NA|14,2", LONG, "line 3: a value is missing at 7"),
        ("date,v|-7,1|-1,|7,2|14,2", LONG + ', interpolate = "step"', "line 3: a value is missing"),
        ("date,v|0,1|14,2|#REF!,#REF!", LONG, "line 4.*'#REF!' is not a number"),
        ("date,v|0,1,5|14,2,5", LONG, "3 cells"),
        ("date,v|2021-01-05T17:00,1|2021-01-19T17:00,2", LONG, "does not cover"),
        ("week,v|2021-01,1|2021-53,2", LONG.replace("date", "week"), "'2021-53' is not a date"),
    ],
)
def test_doubtful_series(read, table, keys, words):
    with pytest.raises(InputError, match=rf"problem\.toml, line 8: .*{words}"):
        read(table, keys, REGIONS)


def test_a_series_for_each_age_band(read):
    bands = {"00_09": 1, "10_19": 2, "20_64": 4, "65_89": 8, "90+": 16, "00_64": 7, "unassigned": 99}
    rows = [f"{day},{band},{n}" for day in (0, 14) for band, n in bands.items()]
    keys = 'over = ["time", "g"], time = "date", column = "v", by = "age"' + SUM
    check(read("|".join(["date,age,v", *rows]), keys), [3, 4, 24], "'00_64' and 'unassigned'")


def test_few_rows_of_many(read):
    rows = [f"{day},r{region},{region}" for day in range(15) for region in range(1000)]
    check(read("|".join(["date,region,v", *rows]), LONG + ', select = { region = "r77" }'), [77], "")


YEARS = "|".join(["age,n", *(f"{age},1" for age in range(90)), "90+,10"])


@pytest.mark.parametrize(
    ("table", "keys", "values", "note"),
    [
        ("lower.age.limit,n|65,3|20,2|0,1", "", [1, 2, 3], ""),
        ('band,n|"[65,Inf)",3|"[0,20)",1|"[20,65)",2', "", [1, 2, 3], ""),
        ("band,n|65 and over,3|Under 20,1|20 to 64 years,2", "", [1, 2, 3], ""),
        ("band,n|Y_GE65,3|Y_LT20,1|Y20-64,2", "", [1, 2, 3], ""),
        ("band,n|20_65,2|00_20,1|65_80,3", "", [1, 2, 3], "ends with '65_80'"),
        ("deaths,n|70,1|30,2|4,3", "", [1, 2, 3], "count in order"),
        ("age,n|0-19,1|20-64,2|65+,3|All ages,6", "", [1, 2, 3], "line 5 is left out"),
        ("age,sex,n|0,0,1|20,0,2|65,0,3|0,1,9", ", select = { sex = 0 }", [1, 2, 3], ""),
        ("age,sex,n|0-19,f,1|20-64,f,2|65+,f,3|0-19,m,9", SUM, [10, 2, 3], ""),
        (
            "on,age,n|4.1.2021,0,1|4.1.2021,20,2|4.1.2021,65,3|5.1.2021,0,9",
            ", select = { on = 2021-01-04 }",
            [1, 2, 3],
            "",
        ),
        (YEARS, SUM, [20, 45, 35], ""),
        ("lower.age.limit,n|0,1|10,2|20,4|65,8|80,16", SUM, [3, 4, 24], ""),
    ],
)
def test_vectors(read, table, keys, values, note):
    check(read(table, VECTOR + keys), values, note)


@pytest.mark.parametrize(
    ("table", "keys", "words"),
    [
        (YEARS, "", "both fall in the group '0-19'.*combine = \"sum\""),
        (YEARS.replace("|33,1", ""), SUM, "no row has age 33"),
        ("lower.age.limit,n|0,1|18,2|65,3", "", "'18' lies only partly in the group '0-19'"),
        ("age,n|0-14,1|15-24,1|25-64,2|65+,3", SUM, "'15-24' lies only partly"),
        ("age,n|0-14,1|10-19,1|20-64,2|65+,3", SUM, "'10-19' overlaps '0-14'"),
        ("age,sex,n|0-19,Total,2|0-19,m,1|20-64,m,2|65+,m,3", "", "differ in 'sex'"),
        ("age,sex,n|0-19,Total,2|0-19,m,1|20-64,m,2|65+,m,3", SUM, "overlap"),
    ],
)
def test_doubtful_vectors(read, table, keys, words):
    with pytest.raises(InputError, match=rf"data\.csv, line \d+: .*{words}"):
        read(table, VECTOR + keys)


def test_ages_that_run_backwards_do_not_count_in_order(read):
    with pytest.raises(InputError, match="'65' is not one of the groups"):
        read("lower.age.limit,n|65,1|0,2", VECTOR, 'g = ["young", "old"]')


def test_groups_from_selected_rows(read):
    groups = 'g = { file = "data.csv", column = "region", select = { date = 2021-01-18 } }'
    check(read(REGIONAL, 'over = "g", column = "v", select = { date = "2021-01-18" }', groups), [30, 3], "")


TWO = 'g = ["0-19", "20+"]'


@pytest.mark.parametrize(
    ("table", "keys"),
    [
        ("from,to,n|20+,0-19,3|0-19,0-19,1|0-19,20+,2|20+,20+,4", PAIRS),
        ("to,from,n|0,20,3|0,0,1|20,0,2|20,20,4", PAIRS),
        ("at,from,to,n|a,0,0,1|a,0,20,2|a,20,0,3|a,20,20,1|b,20,20,3", PAIRS + SUM),
        ('"","[0,20)","20+"|"[0,20)",1,2|"20+",3,4', MATRIX),
        ("lower.age.limit,20,0|20,4,3|0,2,1", MATRIX),
        ("# 0-19,20+|1,2|3,4", MATRIX),
        ("at,age,0-19,20+|a,0-19,1,2|a,20+,3,4|b,0-19,9,9|b,20+,9,9", MATRIX + ', select = { at = "a" }'),
        ("age,0-9,10-19,20+|0-19,0.5,0.5,2|20+,1,2,4", MATRIX + SUM),
    ],
)
def test_matrices(read, table, keys):
    check(read(table, keys, TWO), [1, 2, 3, 4], "")


@pytest.mark.parametrize(
    ("table", "keys", "words"),
    [
        ("from,to,n|0,0,1|0,20,2|20,20,4", PAIRS, r"no row for '20\+' and '0-19'"),
        ("at,from,to,n|a,0,0,1|a,0,20,2|a,20,0,3|a,20,20,1|b,20,20,3", PAIRS, "differ in 'at'"),
        ("from,to,n|0-19,0-19,1|0-19,20+,2|20+,0-19,3|20+,20+,4", MATRIX, "give by ="),
        ("# 20+,0-19|1,2|3,4", MATRIX, "Label the rows too"),
        (",0-9,10-19,20+|0-9,1,1,1|10-19,1,1,1|20+,1,1,1", MATRIX + SUM, "weighted by population"),
    ],
)
def test_doubtful_matrices(read, table, keys, words):
    with pytest.raises(InputError, match=words):
        read(table, keys, TWO)


@pytest.mark.parametrize(
    ("table", "note"),
    [
        ("5,4|1,5", ""),  # 100 people with 4 contacts each, and 400 with 1
        ("5,1|4,5", "88% of the contacts between groups are unmatched.* Its transpose fits better"),
        ("5,2|2,5", "60% .*would not mend"),
    ],
)
def test_reciprocity(read, table, note):
    notes = read(table, MATRIX + ', population = "N"', TWO, people=[100, 400])[1]
    assert re.search(note, notes) if note else not notes


def book(folder, rows, epoch=None):
    workbook = openpyxl.Workbook()
    workbook.epoch = epoch or workbook.epoch
    for row in rows:
        workbook.active.append(row)
    workbook.save(folder.path / "data.xlsx")


def test_a_workbook_that_counts_from_1904(folder, read):
    first = (datetime(2021, 1, 4) - datetime(1904, 1, 1)).days
    book(folder, [["date", "v"], [first, 10], [first + 14, 30]], CALENDAR_MAC_1904)
    check(read(None, LONG, file="data.xlsx"), [20], "")


def test_formulas_that_were_never_calculated(folder, read):
    book(folder, [["date", "v"], [0, 10], [14, 30], ["=A3+7", "=B3"]])
    with pytest.raises(InputError, match="row 4.*never calculated"):
        read(None, LONG, file="data.xlsx")


@pytest.mark.parametrize(
    "written", [r".\\u1234567\\beds.csv", r"u1234567\beds.csv", r".\.\\u1234567\\beds.csv"]
)
def test_windows_paths(folder, read, written):
    folder.write("date,v\n0,10\n14,30", "u1234567/beds.csv")
    check(read(None, LONG, file=written), [20], "")


@pytest.mark.parametrize("value", [r'"a\tb.csv"', r'"\"x\".py"', r'"\U0001F600.toml"', "'''“a” − b'''"])
def test_valid_toml_is_what_tomllib_reads(folder, value):
    text = f"title = {value}\n"
    assert read_document(folder.write(text)).plain() == tomllib.loads(text)
