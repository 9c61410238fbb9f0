"""Small tables from spreadsheets."""

import pytest

from multiad_opt import InputError
from multiad_opt._io.readers import read_table

pytestmark = pytest.mark.filterwarnings("ignore::multiad_opt.MultiAdWarning")

TABLE = 'Name,Price,Budget\n"Café, Inc",2.5,500\n007,1,\n'


@pytest.fixture
def read(tmp_path):
    def read(content, expected=()):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, expected)

    return read


@pytest.mark.parametrize(
    ("content", "lines"),
    [
        (TABLE, [2, 3]),
        (TABLE.encode("utf-16"), [2, 3]),
        (TABLE.replace("\n", "\r").encode("cp1252"), [2, 3]),
        ("Spring campaign,,\n\n" + TABLE + ",,\n", [4, 5]),
        (" NAME ;price;budget\nCafé, Inc;2,5;500\n\n007;1\n", [2, 4]),
    ],
)
@pytest.mark.parametrize("expected", [(), ("name", "budget")])
def test_the_way_of_saving_changes_nothing(read, content, lines, expected):
    table = read(content, expected)
    assert table.header == ["name", "price", "budget"]
    assert [row.line for row in table.rows] == lines
    found = [(name, table.number(price, line), budget) for line, (name, price, budget) in table.rows]
    assert found == [("Café, Inc", 2.5, "500"), ("007", 1, "")]


def test_expected_names_tell_the_header_from_a_title(read):
    table = read("Author,Ann\nnode,group\nBob,north\n", ["node"])
    assert (table.header, table.rows) == (["node", "group"], [(3, ["Bob", "north"])])


@pytest.mark.parametrize("expected", [(), ("node",)])
def test_one_column_and_spaces(read, expected):
    assert read("node\nAnn Lee\nBob Ray\n", expected).rows == [(2, ["Ann Lee"]), (3, ["Bob Ray"])]
    assert read("node limit\n7  2\n", expected).rows == [(2, ["7", "2"])]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("name;budget\na;1.500\n", "line 2: the budget '1.500' is ambiguous"),
        ('name,budget\na,"1,500"\n', "line 2: the budget '1,500' is ambiguous"),
        ('name,budget\na,"1,50.5"\n', "line 2: .* not a number"),
        ("name,budget\na,nan\n", "line 2: .* not a number"),
        ("name,budget\na,1,500\n", "line 2: expected 2 cells"),
        ("name,budget\na,1\nb,2\nTotal,3\n", "line 4: this row adds up"),
        ("id,name,budget\n1,a,10\n2,b,20\n,Total budget,30\n", "line 4: this row adds up"),
        ("name,budget\na,1\nSource: sales team\n", "line 3: this line has no ','"),
        ("name,budget\na,1\n% Arabica,2\n", "line 3: this may be a comment or a row"),
        ("max_seeds,Max Seeds\na,1\n", "line 1: two columns"),
        ("name,Name\na,1\n", "line 1: two columns"),
        ("a,1\nb,2\n", "line 1: expected the names of the columns"),
        ('name,budget\n"a,1\nb,2\n', "line 2: a quote is not closed"),
    ],
)
def test_doubtful_tables_are_refused(read, content, message):
    with pytest.raises(InputError, match=rf"table\.csv, {message}"):
        table = read(content)
        for line, (_, budget) in table.rows:
            table.number(budget, line, "the budget")
