"""A messy file gives the clean file's numbers, or an error that names the ambiguity."""

import random
from datetime import date, datetime

import numpy as np
import openpyxl
import pytest

from epiopt.formats.tables import read_labels, read_matrix, read_table, read_vector
from epiopt.problem.errors import InputError

AGES = ["0-4", "5-9", "75+"]
CLEAN = "age,size\n0-4,1234.5\n5-9,-0.25\n75+,3\n"
MATRIX = [[1.5, 2, 3], [4, 5, 6], [7, 8, 9]]


@pytest.fixture
def write(tmp_path):
    def write(content, name="table.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace(",", "\t").encode("utf-16"),
        CLEAN.replace("\n", "\r"),
        ("Größe\r\n" + CLEAN.replace("0-4", "0–4")).encode("cp1252"),
        CLEAN.replace(",", ";").replace(".", ","),
        "sep=;\nAge ;SIZE\n0-4;1.234,5\n5-9;−0,25\n75+;3\n",
        '"Age","Size"\n"0-4","1,234.5"\n"5-9","-25%"\n"75+","3"\n',
        "People, by age, 2020\n,,\n,age,size\n,(years),(people)\n\n,0-4,1 234.5\n,,\n,5-9,-.25\n,75+,3e0\n",
        "size,note,age\n3,,75+\n1234.5,census,0 - 4\n-0.25,,5-9\n1237.25,,Total\n\nSource: made up\n",
        "age   size\n0-4   1234.5\n5-9   -0.25\n75+   3\n",
    ],
)
def test_a_vector_however_it_is_saved(write, content):
    path = write(content)
    assert read_vector(path, "size", "age", AGES).tolist() == [1234.5, -0.25, 3]
    assert len(read_labels(path, "age")) == 3


def test_rows_without_labels_count_in_order(write):
    assert read_vector(write("size\n3\n1\n2\n"), "size", "age", AGES).tolist() == [3, 1, 2]


def test_labels_that_are_numbers(write):
    assert read_vector(write("k,size\n2,5\n1,6\n"), "size", "dose", ["1", "2"]).tolist() == [6, 5]
    assert read_matrix(write(",2,1\n2,5,6\n1,7,8\n"), ["1", "2"], ["1", "2"]).tolist() == [[8, 7], [6, 5]]
    assert read_matrix(write("1,2\n2,1\n"), ["1", "2"], ["1", "2"]).tolist() == [[1, 2], [2, 1]]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ('age,size\n0-4,"1,234"\n5-9,2\n75+,3', "line 2: in column 'size', '1,234' could be 1.234 or 1234"),
        ("age;size\n0-4;1.234\n5-9;2\n75+;3", "could be 1.234 or 1234"),
        ("age;size\n0-4;1.5\n5-9;2,5\n75+;3", "different decimal marks"),
        ("age,size\n0-4,1,5\n5-9,2\n75+,3", "line 2: this row has 3 cells"),
        ("age,size\n0-4,1\n5-9,2\n75+,", "line 4: in column 'size', a value is missing"),
        ("age,size\n0-4,1\n5-9,nan\n75+,3", "'nan' is not a number"),
        ("age,size\n0-4,1\n05-Sep,2\n75+,3", "is a date"),
        ("age,size\n0-4,1\n0-4,2\n75+,3", "appears twice"),
        ("age,size\n0-4,1\n5-9,2", "no entry for the group '75+'"),
        ("band,size\nyoung,1\nadult,2\nold,3", "'young' is not one of the groups"),
        ("age,size,Size \n0-4,1,1\n5-9,2,2\n75+,3,3".replace("size", "SIZE"), "2 columns are called"),
        ("age,sizes\n0-4,1\n5-9,2\n75+,3", "Did you mean 'sizes'"),
        ("size\n1\n2", "2 rows, but 'age' has 3"),
        ("", "empty"),
        (b"\x89PNG\r\n\0\0\x01\x02\x81 and more", "not a text file"),
        (b"PK\x03\x04 broken", "not an .xlsx"),
    ],
)
def test_nothing_is_guessed(write, content, words):
    with pytest.raises(InputError, match=r"table\.csv") as caught:
        read_vector(write(content), "size", "age", AGES)
    assert words in str(caught.value)


@pytest.mark.parametrize(
    "content",
    [
        "1.5,2,3\n4,5,6\n7,8,9",
        "1.5 2 3\n4 5 6\n7 8 9",
        "Contacts\n\n1,5;2;3\n4;5;6\n7;8;9",
        "0-4,5-9,75+\n1.5,2,3\n4,5,6\n7,8,9",
        "0-4,1.5,2,3\n5-9,4,5,6\n75+,7,8,9",
        "Contacts, 2020\nage,75+,0-4,5-9\n5-9,6,4,5\n75+,9,7,8\n0-4,3,1.5,2",
        "75+,0-4,5-9\n5-9,6,4,5\n75+,9,7,8\n0-4,3,1.5,2",
        "75+,5-9,0-4,age,note\n3,2,1.5,0-4,x\n6,5,4,5-9,\n9,8,7,75+,",
        ",0-4,5-9,75+,Total\n0-4,1.5,2,3,6.5\n5-9,4,5,6,15\n75+,7,8,9,24\nTotal,12.5,15,18,45.5",
        '"","V1","V2","V3"\n"1",1.5,2,3\n"2",4,5,6\n"3",7,8,9',
        ",0,1,2\n0,1.5,2,3\n1,4,5,6\n2,7,8,9",
    ],
)
def test_a_matrix_however_it_is_saved(write, content):
    assert read_matrix(write(content), AGES, AGES).tolist() == MATRIX


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("1,2,3\n4,5,6", "2 rows of 3"),
        ("1,2,3,4\n5,6,7,8\n9,10,11,12", "3 rows of 4"),
        ("1,2,3\n4,5,6\n7,8,9\n1,1,1".replace("1,2,3", "1,2,4"), "4 rows of 3"),
        ("75+,5-9,0-4\n1,2,3\n4,5,6\n7,8,9", "Label the rows too"),
        ("a,b,c\n1,2,4\n4,5,6\n7,8,9", "'a' is not one of the groups"),
        (",0-4,5-9,75+\n0-4,1,2,3\n5-9,4,,6\n75+,7,8,9", "line 3: in the matrix, a value is missing"),
    ],
)
def test_a_doubtful_matrix_is_refused(write, content, words):
    with pytest.raises(InputError, match=words):
        read_matrix(write(content), AGES, AGES)


@pytest.mark.parametrize(
    "days",
    [
        "2020-03-02|2020-03-15",
        "2020/3/2|2020/3/15",
        "02/03/2020|15/03/2020",
        "3/2/20|3/15/20",
        "2.3.2020|15.3.2020",
        "2 Mar 2020|15-Mar-20",
        '"March 2, 2020"|"Sunday, 15 March 2020"',
        "2020-03-02T00:00:00Z|2020-03-15 00:00",
        "20200302|20200315",
        "43892|43905",
        "1|14",
    ],
)
def test_dates(write, days):
    table = read_table(write("day,x\n{},1\n{},2\n".format(*days.split("|"))), ["day"])
    assert table.times("day", date(2020, 3, 1), "days").tolist() == [1, 14]


@pytest.mark.parametrize(
    ("days", "start", "unit", "words"),
    [
        ("01/03/2020|02/03/2020", "2020-03-01", "day", "01 March or 03 January"),
        ("13/03/2020|03/14/2020", "2020-03-01", "day", "another order"),
        ("2020-03-01|2020-02-30", "2020-03-01", "day", "line 3.*not a date"),
        ("2020-03-01|2 March", "2020-03-01", "day", "not a date"),
        ("2020-03-01|2020-03-02", None, "day", "date = 2020-03-01"),
        ("2020-03-01|2020-03-02", "2020-03-01", "generation", "cannot be counted"),
    ],
)
def test_doubtful_dates(write, days, start, unit, words):
    table = read_table(write("day,x\n{},1\n{},2\n".format(*days.split("|"))), ["day"])
    with pytest.raises(InputError, match=words):
        table.times("day", start, unit)


def test_a_workbook(tmp_path):
    path = workbook(
        tmp_path / "book.xlsx",
        Notes=[["Made up"]],
        Beds=[["Beds by date"], [], [None, "Date", "Beds"], [None, datetime(2020, 3, 8), 1.125]],
        Contacts=[[None, *AGES], *([age, *row] for age, row in zip(AGES, MATRIX, strict=True))],
    )
    table = read_table(path, ["date", "beds"])
    assert (table.times("date", "2020-03-01", "week")[0], table.numbers("beds")[0]) == (1, 1.125)
    assert read_matrix(path, AGES, AGES).tolist() == MATRIX


def test_two_sheets_that_fit_need_a_choice(tmp_path):
    path = workbook(tmp_path / "book.xlsx", Home=MATRIX, Work=(2 * np.array(MATRIX)).tolist())
    with pytest.raises(InputError, match="'Home' or 'Work'"):
        read_matrix(path, AGES, AGES)
    assert read_matrix(path, AGES, AGES, sheet="work")[0, 0] == 3


def test_the_header_is_found_without_expected_names(write):
    table = read_table(write("Members of the ensemble\nMade up, 2020\nR0,gamma,weight\n2,0.1,1\n3,0.2,1\n"))
    assert (table.columns, table.find("r0 "), table.find("beta")) == (["R0", "gamma", "weight"], "R0", None)


@pytest.mark.slow
def test_fuzz_gives_numbers_or_an_input_error(write):
    pieces = [
        *',,,;\t\n\n\n". -',
        *AGES,
        "age",
        "size",
        "1",
        "2.5",
        "1,000",
        "Total",
        "2020-03-01",
        "1/2/20",
        "e9",
    ]
    chance = random.Random(3)
    readers = (
        lambda path: read_vector(path, "size", "age", AGES),
        lambda path: read_matrix(path, AGES, AGES),
        lambda path: read_table(path).times("age", "2020-01-01", "day"),
    )
    read = 0
    for _ in range(1500):
        text = chance.choice([CLEAN, "1.5,2,3\n4,5,6\n7,8,9", "age\n2020-03-01\n", ""])
        for _ in range(chance.randint(1, 4)):
            at = chance.randint(0, len(text))
            text = text[:at] + chance.choice(pieces) + text[at + chance.randint(0, 3) :]
        for reader in readers:
            try:
                assert np.isfinite(reader(write(text))).all()
                read += 1
            except InputError as error:
                assert "table.csv" in str(error)
    assert read > 20
