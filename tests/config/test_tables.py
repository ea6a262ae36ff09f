"""States and series, written as the usual tools write them, read back the same or are refused."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from nairm_cli.config.states import read_state
from nairm_cli.config.tables import read_series
from nairm_cli.errors import InputError

NAMES = ["a", "b", "c", "x", "x'", "V", "v", "T", "θ", "NO2", "y1_1", "u1", "e", "index", "S_in"]


def text(write):
    return lambda path, s: path.write_text(write(s), encoding="utf-8")


def row(cells, mark=","):
    return mark.join(map(str, cells)) + "\n"


def frame(s):
    return s.to_frame().T.reset_index(drop=True)


def quoted(names):
    return [f'"{name}"' for name in names]


def commas(s):
    return [f"{x:.17e}".replace(".", ",") for x in s]


BY_NAME = {
    "series.csv": lambda path, s: s.to_csv(path),
    "series-bare.csv": lambda path, s: s.to_csv(path, header=False),
    "frame.csv": lambda path, s: frame(s).to_csv(path),
    "frame-bare.csv": lambda path, s: frame(s).to_csv(path, index=False),
    "frame.tsv": lambda path, s: frame(s).to_csv(path, sep="\t", encoding="utf-16"),
    "long.csv": lambda path, s: s.rename_axis("name").reset_index(name="value").to_csv(path),
    "savetxt-row.txt": lambda path, s: np.savetxt(path, [s], header=" ".join(s.index), encoding="utf-8"),
    "savetxt-column.txt": lambda path, s: np.savetxt(path, s, header=", ".join(s.index), encoding="utf-8"),
    "savetxt.csv": lambda path, s: np.savetxt(
        path, [s], delimiter=",", header=" ".join(s.index), encoding="utf-8"
    ),
    "r-vector.csv": text(lambda s: '"","value"\n' + "".join(f'"{k}",{x}\n' for k, x in s.items())),
    "r-frame.csv": text(lambda s: row(quoted(["", *s.index])) + row(['"1"', *s])),
    "r-table.txt": text(lambda s: row(quoted(s.index), " ") + row(['"1"', *s], " ")),
    "r-csv2.csv": text(lambda s: row(quoted(["", *s.index]), ";") + row(['"1"', *commas(s)], ";")),
    "units.csv": text(lambda s: row(f"{k} [mM]" for k in s.index) + row(s)),
    "units.txt": text(lambda s: row((f"{k} (mol/l)" for k in s.index), " ") + row(s, " ")),
    "unit-row.csv": text(lambda s: "Run 7, at rest\n\n" + row(s.index) + row(["1/s"] * len(s)) + row(s)),
    "time.csv": text(lambda s: row(["t", *(f"{k}(t)" for k in s.index), "note"]) + row([3, *s, "settled"])),
    "colons.txt": text(lambda s: "".join(f"{k}: {x}\n" for k, x in s.items())),
    "equals.m": text(lambda s: "".join(f"{k} = {x};  % mM\n" for k, x in s.items())),
    "line.txt": text(lambda s: ", ".join(f"{k}={x}" for k, x in s.items())),
    "swapped.csv": text(lambda s: "value,name\n" + "".join(f"{x},{k}\n" for k, x in s.items())),
    "remarks.csv": text(
        lambda s: "name;value;unit;remark\n" + "".join(f"{k};{x};mM;as fitted\n" for k, x in s.items())
    ),
    "comments.txt": text(lambda s: "".join(f"{x}  # {k}\n" for k, x in s.items())),
    "mapping.json": text(lambda s: json.dumps(s.to_dict())),
    "columns.json": text(lambda s: json.dumps({k: {"0": x} for k, x in s.items()})),
    "records.json": text(lambda s: json.dumps([s.to_dict()])),
    "split.json": text(lambda s: json.dumps({"columns": list(s.index), "index": [0], "data": [list(s)]})),
    "r.json": text(lambda s: json.dumps({k: [x] for k, x in s.items()})),
}
BY_POSITION = {
    "array.npy": lambda path, s: np.save(path, s),
    "array.mat": lambda path, s: savemat(path, {"u0": s.to_numpy()}),
    "savetxt.txt": lambda path, s: np.savetxt(path, s, header="the state at rest"),
    "unnamed-series.csv": lambda path, s: s.reset_index(drop=True).to_csv(path),
    "unnamed-frame.csv": lambda path, s: pd.DataFrame([s.to_numpy()]).to_csv(path),
    "r-unnamed.csv": text(lambda s: '"","value"\n' + "".join(f'"{k}",{x}\n' for k, x in enumerate(s, 1))),
    "r-unnamed.txt": text(lambda s: '"x"\n' + "".join(f'"{k}" {x}\n' for k, x in enumerate(s, 1))),
    "list.json": text(lambda s: json.dumps(list(s))),
    "python.txt": text(lambda s: f"u0 = np.array({list(s)})"),
}


@pytest.mark.parametrize("form", [*BY_NAME, *BY_POSITION])
@settings(max_examples=15, derandomize=True, deadline=None, database=None)
@given(data=st.data())
def test_a_state_reads_back_in_any_form_and_order(tmp_path_factory, form, data):
    variables = data.draw(st.lists(st.sampled_from(NAMES), min_size=2, max_size=6, unique=True))
    numbers = st.floats(allow_nan=False, allow_infinity=False) | st.integers(-3, 3).map(float)
    state = {name: data.draw(numbers) for name in variables}
    order = data.draw(st.permutations(variables)) if form in BY_NAME else variables
    path = tmp_path_factory.getbasetemp() / form
    (BY_NAME | BY_POSITION)[form](path, pd.Series({name: state[name] for name in order}))
    read = read_state(path, lambda: variables)
    assert dict(zip(read.names or variables, read.numbers, strict=True)) == state


def state_of(tmp_path, content, name="state.csv"):
    (tmp_path / name).write_text(content, encoding="utf-8")
    read = read_state(tmp_path / name, lambda: "abc")
    return dict(zip(read.names or "abc", read.numbers, strict=False))


@pytest.mark.parametrize(
    "content",
    [
        "C,B,A\n3,2,1",
        "[c],[b],[a]\n3,2,1",
        "c/mM\tb/mM\ta/mM\n3\t2\t1",
        "#c,b,a\n3 2 1",
        "# order: c, b, a\n3\n2\n1",
        "Exported,2024-01-05\nRows,1\n\nc,b,a\n3,2,1\n\nSource: a lab",
        "fast,slow,slow\nc,b,a\n3,2,1",
        "{'c': 3, 'b': 2, 'a': 1}",
        "c 3 mM\nb 2 mM\na 1 mM",
        "1 mM\n2 mM\n3 mM",
        "0,1,2\n1.0,2.0,3.0",
        '"V1","V2","V3"\n1,2,3',
        "[1] 1 2 3",
        "3 2 1  # c b a",
        "c(0) = 3\nb(0) = 2\na(0) = 1",
        "variable value error\nc 3 1e-9\nb 2 1e-9\na 1 1e-9",
        "1\n\n2\n3",
        "Run 7\n1\n2\n3",
        "c(1, 2, 3)",
        "# Created by Octave 8.4.0\n# name: u\n# type: matrix\n# rows: 1\n# columns: 3\n 1 2 3\n\n",
    ],
)
def test_states_as_typed(tmp_path, content):
    assert state_of(tmp_path, content) == {"a": 1, "b": 2, "c": 3}


@pytest.mark.parametrize("content", ["b\n2", "b,2", "b = 2", "2,b", "name,value\nb,2", "t,b\n0,2", "# b\n2"])
def test_one_value(tmp_path, content):
    assert state_of(tmp_path, content) == {"b": 2}


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("t,x,y\n2,2,1", "unknown variable x"),
        ("# x y z\n3 2 1", "unknown variable x"),
        ("# x y z\n3\n2\n1", "unknown variable x"),
        ("x,3\ny,2\nz,1", "unknown variable x"),
        ("3,x\n2,y\n1,z", "unknown variable x"),
        ("x: 3\ny: 2", "unknown variable x"),
        ("x\n3", "unknown variable x"),
        ("x1,x2,x3\n3,2,1", "unknown variable x1"),
        ("log(c),log(b),log(a)\n3,2,1", "unknown variable log"),
        ("c/a,b,a\n3,2,1", "unknown variable c/a"),
        ("# c b\n3 2 1", "3 numbers under 2 names"),
        ("x,y\n3,2,1", "3 numbers under 2 names"),
        ("# t c b a\n3 2 1", "3 numbers under 4 names"),
        ("# first c, then b, last a\n3\n2\n1", "another order"),
        ("a,1\nb,oops\nc,3", "b"),
        ("a,1\nb,2\nc,oops", "oops"),
        ("a,1\nb,2\nc,", "empty cell"),
        ("t,a,b,c\n0,1,2,3\n1,1,2,3", "table with 2 rows"),
        ("t,a\n0,1\n1,2\n2,3", "table with 3 rows"),
        ("1\n(2.5)\n3", r"has \(2.5\)"),
        ("b,(2.5)\na,1", r"has \(2.5\)"),
        ("circa 0.5\n2", "circa|table"),
        ('""\n2\n3', ":1 is empty"),
        ("1.5 × 10−3\n2\n3", "has 1.5 × 10−3"),
        ("1.5 e-3\n2.5 e-3", "has 1.5 e-3"),
        ("5 %\n2", "has 5 %"),
        ("b - 2\na - 1", "no numbers"),
        ("c\nb\na\n3\n2\n1", "another order"),
        ("3 # z\n2 # y\n1 # x", "unknown variable z"),
        ("# Ca2+ Na+ K+\n3 2 1", "unknown variable Ca2"),
        ("a;b;c\n1,5;1.234;2", "or thousands"),
    ],
)
def test_a_header_is_never_ignored(tmp_path, content, words):
    with pytest.raises(InputError, match=words):
        state_of(tmp_path, content)


def test_mat_files(tmp_path):
    for content in ({"c": 3, "b": 2.0, "t": 5, "a": 1}, {"s": {"t": 5, "c": 3, "b": 2, "a": 1}}):
        savemat(tmp_path / "s.mat", content)
        assert read_state(tmp_path / "s.mat", lambda: "abc")[:3] == ([3, 2, 1], ["c", "b", "a"], 5)
    savemat(tmp_path / "s.mat", {"t": 5, "u": [1, 2, 3]})
    assert read_state(tmp_path / "s.mat", lambda: "abc")[:3] == ([1, 2, 3], (), 5)


TIMES, RAIN = [0.0, 0.5, 2.0], [1.25, -3.0, 1000.5]
TABLE = pd.DataFrame({"year": TIMES, "rain": RAIN})


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("a.csv", TABLE.to_csv),
        ("a.csv", TABLE.set_index("year").rename_axis(None).to_csv),
        ("a.csv", lambda path: TABLE.iloc[:, ::-1].to_csv(path, sep=";", decimal=",", index=False)),
        ("a.csv", lambda path: TABLE.assign(site="A 1")[["site", "year", "rain"]].to_csv(path, index=False)),
        ("a.csv", lambda path: TABLE.assign(sun=7.0, F=RAIN).drop(columns="rain").to_csv(path)),
        *[
            ("a.json", lambda path, o=o: TABLE.to_json(path, orient=o))
            for o in ("columns", "records", "split", "values", "table")
        ],
        ("a.txt", lambda path: np.savetxt(path, TABLE, header="t rain")),
        ("a.txt", lambda path: np.savetxt(path, (TIMES, RAIN))),
        ("a.csv", lambda path: TABLE.T.to_csv(path, header=False)),
        ("a.csv", lambda path: TABLE.set_axis(["s", "r"], axis=1).to_csv(path)),
        ("a.npy", lambda path: np.save(path, TABLE)),
        ("a.mat", lambda path: savemat(path, {"rain": RAIN, "t": TIMES})),
        ("a.mat", lambda path: savemat(path, {"data": TABLE.to_numpy()})),
        ("a.txt", lambda path: path.write_text('"year" "rain"\n"1" 0 1.25\n"2" 0.5 -3\n"3" 2 1000.5')),
        (
            "a.csv",
            lambda path: path.write_text('Site,12\nt,rain\ns,mm\n0,1.25,wet\n\n.5,-3\n2,"1,000.5"\n\nEnd'),
        ),
    ],
)
def test_series(tmp_path, name, write):
    write(tmp_path / name)
    series = read_series(tmp_path / name, "F")
    assert (series.times.tolist(), series.values.tolist()) == (TIMES, RAIN)


@pytest.mark.parametrize(
    ("content", "keys", "times"),
    [
        (
            "year,month,decimal date,mean\n1,1,0.1,5\n1,7,0.6,6",
            {"time": "decimal date", "column": 4},
            [0.1, 0.6],
        ),
        ("rain,ka\n5,0.1\n6,0.6", {"time": 2}, [0.1, 0.6]),
        ("rain,5,6\nka,0.1,0.6", {"time": "ka"}, [0.1, 0.6]),
        ("year,month,F\n2000,1,5\n2001,1,6", {}, [2000, 2001]),
        ("year,age\n2000,5\n2001,6", {}, [2000, 2001]),
        ("date,t,rain,status\n2000-01-31,0,5,1\n2000-02-01,1,6,0", {}, [0, 1]),
        ("t F temp note\n0 5 NaN dry\n1 6 11", {}, [0, 1]),
        ("Time Sea level\n0 5\n1 6", {}, [0, 1]),
        ("t F\n0 5 wet\n1 6 dry", {}, [0, 1]),
        ("t,F\n2000.04,5\n2001.04,6", {}, [2000.04, 2001.04]),
        ("t,F\n1700000000,5\n1700003600,6", {}, [1700000000, 1700003600]),
        ("t,F\n200001,5\n200002,6", {"time": "t"}, [200001, 200002]),
    ],
)
def test_columns_that_leave_no_doubt(tmp_path, content, keys, times):
    (tmp_path / "a.csv").write_text(content)
    series = read_series(tmp_path / "a.csv", "F", **keys)
    assert (series.times.tolist(), series.values.tolist()) == (times, [5, 6])


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("spaces.txt", lambda path: np.savetxt(path, np.ones((30, 4)))),
        ("commas.csv", lambda path: np.savetxt(path, np.ones((60, 2)), delimiter=",")),
        ("ragged.json", lambda path: path.write_text(json.dumps([[1] * 30, *[[1]] * 30]))),
        ("struct.mat", lambda path: savemat(path, {"s": {"t": np.ones(60), "F": np.ones(60)}})),
    ],
)
def test_the_limit_counts_every_cell(tmp_path, monkeypatch, name, write):
    monkeypatch.setattr("nairm_cli.config.tables.table.MAX_CELLS", 100)
    write(tmp_path / name)
    with pytest.raises(InputError, match="limit of 100 cells"):
        read_series(tmp_path / name)


def test_a_series_column(tmp_path):
    (path := tmp_path / "a.csv").write_text("t,rain,CO2 (ppm)\n0,1,280\n1,,281")
    for column in ("co2", "CO2 (ppm)", 3):
        assert read_series(path, column=column).values.tolist() == [280, 281]
    for column, words in [("rian", "Did you mean rain"), (4, "3 columns"), (2, ":3 has an empty cell")]:
        with pytest.raises(InputError, match=words):
            read_series(path, column=column)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("t,F\n0,1,5\n1,2,5", ":2 has more numbers"),
        ("t F\n0 1 000\n1 2 000", ":2 has more numbers"),
        ("t F\n0 1.5 × 10−3\n1 2", ":2 has 1.5 × 10−3"),
        ("t,F\n0,315\n1,-99.99", ":3 has -99.99, which marks a missing"),
        ("2020-01-01,1\n2020-01-02,2", "times as numbers"),
        ("t,F\n0,1\n1,2\nTotal,3", ":4 has Total"),
        (",co2,ch4\n1990,354,1.7\n1991,355,1.8", "time in column 1 or column 2"),
        ("t,rain,sun\n0,,1\n1,,2", r"values in column 2 \(rain\) or column 3"),
        ("t,rain,sun\n0,NA,1\n1,NA,2", "values in column 2"),
        ("year,station,rain\n2000,4711,0.3\n2001,4711,0.9", r"\(station\) or column 3 \(rain\)"),
        ("t,rain,temp\n0,0.3 mm,10\n1,0.9 mm,11", "values in column 2"),
        ("t,temp,humidity\n0,10,90%\n1,11,85%", "values in column 2"),
        ("t,price,temp\n0,$3,10\n1,$4,11", "values in column 2"),
        ("0 1 5\n1 2 6\n2 3 7", "values in column 2 or column 3"),
        ("t,rain\n0,0.3 mm\n1,0.9 mm", r"has 0.3 mm where.*\(rain\)"),
        ("when,depth,F\n0 h,1,5\n1 h,2,6", "has 0 h"),
        ("0 3 mm\n1 2 cm\n2 5 mm", "in cm and in mm"),
        ("t,F,unit\n0,3,mg\n1,2,oz", "in mg and in oz"),
        ("t F temp\n0 0.3 10\n1     11\n2 0.1 12", ":3 is a short row"),
        ("t F temp\n0     10\n1 0.9 11\n2 0.1 12", ":2 is a short row"),
        ("t F temp\n0     10\n1     11", ":2 is a short row"),
        ("t F temp note\n0 0.3 10 dry\n1     11 wet", ":3 is a short row"),
        ("0 0.3 10\n1     11\n2 0.1 12", ":2 is a short row"),
        ("year,month,F\n2000,12,1\n2001,1,2\n2001,2,3\n2002,1,4", r"\(year\) or column 2 \(month\)"),
        ("date,F\n20000130,1\n20000131,2", "the date 20000130"),
        ("t,F\n200011,1\n200012,2\n200101,3", "the date 200011"),
        ("t,F\n200001312300,1\n200002010000,2", "the date 2000"),
        ("t,F\n2000365,1\n2000366,2\n2001001,3", "the date 2000365"),
        ("t,F\n2000.10,1\n2000.12,2\n2001.01,3", "the date 2000.10"),
        ("when,depth,F\n31.01.2000,1,5\n01.02.2000,2,6", "the date 31.01.2000"),
        ("F\n1\n2\n3", "two columns"),
    ],
)
def test_refused_series(tmp_path, content, words):
    (tmp_path / "a.csv").write_text(content, encoding="utf-8")
    with pytest.raises(InputError, match=words):
        read_series(tmp_path / "a.csv", "F")
