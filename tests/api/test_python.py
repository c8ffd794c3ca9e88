from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import control
import pandas
import pytest

import jamloop
from support.commands import refusal
from support.scenarios import reactor


def test_the_public_names():
    assert " ".join(jamloop.__all__) == (
        "Certificate Design Effect InputError JamloopError Margin Model Plant Record RunError "
        "Scenario Scheme Strategy Sweep Trace design load_record margin run sweep"
    )


def test_a_statespace_gives_the_run_of_its_arrays():
    tables = reactor().tables
    system = control.ss(*(tables["plant"][name] for name in "ABC"), 0)
    rest = {"control": tables["control"], "steps": 400}
    expected = jamloop.run(reactor()).trace.x
    for scenario in (
        jamloop.Scenario.from_statespace(system, dt=0.005),
        jamloop.Scenario.from_statespace(system.sample(0.005)),
    ):
        assert jamloop.run(scenario.set(rest)).trace.x == pytest.approx(expected, abs=1e-9)


def test_mistakes_raise():
    with pytest.raises(jamloop.InputError, match="give dt"):
        jamloop.Scenario.from_statespace(control.ss(1, 1, 1, 0))
    with pytest.raises(jamloop.InputError, match="D is not zero"):
        jamloop.design(jamloop.Scenario.from_statespace(control.ss(1, 1, 1, 1, 0.1)))
    with pytest.raises(jamloop.InputError, match="did you mean reactor"):
        jamloop.run("reacter")
    with pytest.raises(jamloop.InputError, match="not a run's record"):
        jamloop.load_record(".")


def test_a_run_leaves_nothing_unless_asked_and_loads_back_the_same():
    passing = jamloop.run(reactor())
    assert not [*Path().iterdir()]
    jamloop.run(passing.scenario, out="run")
    kept = jamloop.load_record("run")
    assert (kept.trace.x == passing.trace.x).all()
    assert kept.trace.index == passing.trace.index


def test_a_scenario_is_not_changed_by_its_copies():
    scenario = jamloop.Scenario.load("reactor")
    scenario.set({"control.levels": 7, "attack.kind": "greedy"}).tables["plant"]["A"][0][0] = 9
    scenario.tables["plant"]["B"][0][0] = 9
    assert scenario.tables == jamloop.Scenario.load("reactor").tables


def test_processes_can_be_run_from_another_thread():
    with ThreadPoolExecutor() as pool:
        record = pool.submit(jamloop.run, reactor(), processes=True).result()
    assert (record.trace.x == jamloop.run(reactor()).trace.x).all()


def test_errors_name_pythons_arguments_and_the_command_lines_name_flags():
    Path("taken").mkdir()
    Path("taken/file").touch()
    with pytest.raises(jamloop.InputError, match="choose another `out`"):
        jamloop.run(reactor(), out="taken")
    with pytest.raises(jamloop.InputError, match=r'add \.set\({"attack.unit": "seconds"}\)'):
        jamloop.run(reactor().with_attack({"intervals": [[0.5, 1]]}))
    assert "--out" in refusal("run", "--out", "taken")


def test_a_dataframe_has_the_columns_of_the_file():
    record = jamloop.run(reactor("deadbeat"), out="run")
    table, stored = (
        record.to_dataframe(),
        pandas.read_csv("run/trace.csv", float_precision="round_trip"),
    )
    assert list(table) == list(stored) and (table["u2_2"] == stored["u2_2"]).all()
