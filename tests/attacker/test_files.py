import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jamloop import InputError
from jamloop.attacker.plan import Planner
from jamloop.attacker.schedules.files import read_attack

PAIRS = [[2, 5], [8, 9]]
FLAGS = [0, 0, 1, 1, 1, 0, 0, 0, 1, 0]


def plan(name):
    return Planner(0.005, None, Path(name)).plan(read_attack(Path(name)))


def flags_of(name, steps=10):
    strategies = plan(name).strategies(0)
    return [int(any(s.jams(step, True) for s in strategies)) for step in range(steps)]


@pytest.mark.parametrize(
    "text",
    [
        "start,end\n2,5\n8,9\n",
        "8,9\n3,5\n2,4",
        "END , Start\n5,2\n\n,\n9,8\n",
        "start\tduration\n2\t3\n8\t1\n",
        'Jamming plan, week 3\n\n"Start (s)";"End (s)"\n0,01;0,025\n;\n0,04;0,045\n',
        "sep=;\nStart [ms];Duration [ms];Note\n10;15;first\n40;5;second\n",
        "# bursts\nstart end\n2 5\n8 9\n",
        "\n".join(map(str, FLAGS)),
        ",".join(map(str, FLAGS)),
        "   " + "   ".join(f"{flag:.7e}" for flag in FLAGS),
        "step,Jammed\n" + "".join(f"{step},{flag}\n" for step, flag in enumerate(FLAGS)),
        "jammed\n" + "\n".join(str(bool(flag)).upper() for flag in FLAGS),
    ],
    ids=lambda text: repr(text[:16]),
)
@pytest.mark.parametrize(
    ("encoding", "newline"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r")]
)
def test_tables_as_people_save_them(text, encoding, newline):
    Path("a.csv").write_text(text, encoding=encoding, newline=newline)
    assert flags_of("a.csv") == FLAGS


INTERVALS = pd.DataFrame(PAIRS, columns=["start", "end"])
BOOLEANS = pd.DataFrame({"jammed": np.array(FLAGS, dtype=bool)})
WRITERS = {
    "pairs.txt": lambda name: np.savetxt(name, PAIRS),
    "named.csv": lambda name: np.savetxt(name, PAIRS, delimiter=",", header="start,end"),
    "flags.txt": lambda name: np.savetxt(name, FLAGS),
    "row.txt": lambda name: np.savetxt(name, [FLAGS], fmt="%d"),
    "intervals.csv": INTERVALS.to_csv,
    "unnamed.csv": pd.DataFrame(PAIRS).to_csv,
    "booleans.csv": BOOLEANS.to_csv,
    "series.csv": pd.Series(FLAGS).to_csv,
    "bare-series.csv": lambda name: pd.Series(np.array(FLAGS, bool)).to_csv(name, index=False),
    "german.csv": lambda name: INTERVALS.astype(float).to_csv(name, sep=";", decimal=","),
    "columns.json": INTERVALS.to_json,
    "records.json": lambda name: BOOLEANS.to_json(name, orient="records"),
    "pairs.json": lambda name: Path(name).write_text(json.dumps(PAIRS)),
    "table.json": lambda name: Path(name).write_text(json.dumps({"intervals": PAIRS})),
    "table.toml": lambda name: Path(name).write_text(f"[attack]\nintervals = {PAIRS}", "utf-16"),
    "bare.toml": lambda name: Path(name).write_text(f"kind = 'trace'\nflags = {FLAGS}"),
}


@pytest.mark.parametrize("name", WRITERS)
def test_files_as_programs_write_them(name):
    WRITERS[name](name)
    assert flags_of(name) == FLAGS


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.csv", "start,end\n2,5\n\n-1,3\n", "line 4: the time -1 is not allowed"),
        ("a.csv", "start,end\n9,5\n", "line 2: .*before its start"),
        ("a.csv", "start,duration\n9,-5\n", "line 2: the duration is negative"),
        ("a.csv", "0\n1\n2\n", "line 3: .*must be 0 or 1"),
        ("a.csv", "start,end\n2,5\n8\n", "line 3: a value is missing"),
        ("a.csv", "start,end\n2,5x\n", "line 2: '5x' is not a number"),
        ("a.csv", "start,end\n0.5,0.7\n", "line 2: .*if the times are in seconds"),
        ("a.csv", "start;end\n1.000;2.000\n", "line 2: 1.000 is ambiguous"),
        ("a.csv", "start time,end time\n2,5\n", "in steps or in seconds"),
        ("a.csv", "delivered\n1\n0\n", "ambiguous"),
        ("a.csv", "not_jammed\n1\n0\n", "ambiguous"),
        ("a.csv", "link_up\n1\n0\n", "ambiguous"),
        ("a.csv", "start,end,unit\n1,2,s\n", "put the unit in the names"),
        ("a.csv", "0,1\n", "ambiguous"),
        ("a.csv", "start,end\n#N/A,5\n", "line 2: '#N/A' is not a number"),
        ("a.csv", "#DIV/0!\n1\n0\n", "line 1: .*must be 0 or 1"),
        ("a.csv", "2;5\n####;9\n", "line 2: '####' is not a number"),
        ("a.toml", "", "is empty"),
        ("a.csv", "", "holds no numbers"),
        ("a.csv", "PK\3\4\0\0", "save it as CSV"),
        ("a.toml", "intervals = [\n[1, 2],\n[7, 3]]", "line 3, .*before its start"),
        ("a.toml", "kind = 'bernouli'", "did you mean bernoulli"),
        ("a.json", '{"kind": "bernoulli", "probability": 30}', "attack.probability is 30"),
        ("a.json", "[[1, 2],", "not valid JSON.*line 1"),
    ],
)
def test_a_bad_or_ambiguous_file_is_refused_with_its_cause(name, text, message):
    Path(name).write_text(text)
    with pytest.raises(InputError, match=message):
        plan(name)


WORDS = [
    "start",
    "end",
    "jammed",
    "step",
    "time",
    "(s)",
    "0",
    "1",
    "7",
    "-2",
    "0,5",
    "1e400",
    "nan",
]
SCRAPS = st.lists(st.sampled_from([*WORDS, ",", ",", ";", " ", "\t", "\n", "\n", "\n", '"', "#"]))


@pytest.mark.long
@settings(max_examples=600)
@given(SCRAPS)
def test_any_text_is_a_schedule_or_an_input_error(scraps):
    Path("a.csv").write_text("".join(scraps))
    try:
        assert len(flags_of("a.csv")) == 10
    except InputError as error:
        assert "a.csv" in str(error)


@pytest.mark.parametrize("count", [50_000, pytest.param(10**6, marks=pytest.mark.slow)])
def test_a_long_schedule(count):
    Path("a.csv").write_text("".join(f"{3 * i},{3 * i + 1}\n" for i in reversed(range(count))))
    assert flags_of("a.csv", 3 * count) == [1, 0, 0] * count
