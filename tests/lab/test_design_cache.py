"""Which designs are kept, in memory and on the disk."""

import json

import pytest
from msgspec import structs

import jamloop
from jamloop.lab.experiment import design_cache
from jamloop.theory.schemes.ellipsoid import design as ellipsoid_design

PLANT = jamloop.Scenario.from_arrays(1.3, 1, 1, dt=1, time="discrete")


@pytest.fixture(autouse=True)
def empty_cache(monkeypatch, tmp_path):
    monkeypatch.setenv("JAMLOOP_CACHE", str(tmp_path))
    monkeypatch.setattr(design_cache, "_SECONDS_WORTH_KEEPING", -1)
    monkeypatch.setattr(design_cache, "_in_memory", {})


def test_a_search_is_not_repeated_but_its_witness_is_checked_again(monkeypatch, tmp_path):
    scenario = PLANT.set({"control": {"scheme": "ellipsoid", "tau_max": 2}})
    first = jamloop.design(scenario)
    searches = []
    search = ellipsoid_design.find_witness
    monkeypatch.setattr(
        ellipsoid_design, "find_witness", lambda *given: searches.append(1) or search(*given)
    )
    design_cache._in_memory.clear()
    assert jamloop.design(scenario) == first and not searches

    (path,) = tmp_path.glob("designs-*/*.json")
    stored = json.loads(path.read_text())
    stored["control"]["witness"]["omega_1"] /= 2
    path.write_text(json.dumps(stored))
    design_cache._in_memory.clear()
    assert jamloop.design(scenario) == first and searches


def test_a_design_that_was_cut_short_is_never_kept_and_always_says_so(monkeypatch, tmp_path):
    scenario = PLANT.set({"control.scheme": "lqg"})
    whole = design_cache.design_scheme
    with monkeypatch.context() as patch:
        patch.setattr(
            design_cache,
            "design_scheme",
            lambda *given: structs.replace(whole(*given), is_cut_short=True),
        )
        for _ in range(2):
            with pytest.warns(UserWarning, match="cut short"):
                assert jamloop.design(scenario).notes == [design_cache.CUT_SHORT]
    assert not list(tmp_path.glob("designs-*/*.json"))
    assert jamloop.design(scenario).notes == []
    assert list(tmp_path.glob("designs-*/*.json"))
