"""Every public name says what it takes and gives, and its examples run."""

import doctest
import inspect

import numpy as np
import pytest

import jamloop


def public_objects():
    for name in jamloop.__all__:
        if callable(found := getattr(jamloop, name)):
            yield name, found
    for name, method in inspect.getmembers(jamloop.Scenario, inspect.isroutine):
        if not name.startswith("_"):
            yield f"Scenario.{name}", method


def as_case(name, found):
    designs_a_pendulum = name == "RunError"
    return pytest.param(
        name, found, id=name, marks=[pytest.mark.long] if designs_a_pendulum else []
    )


@pytest.mark.parametrize(("name", "found"), [as_case(*named) for named in public_objects()])
def test_the_examples(name, found):
    text = inspect.getdoc(found)
    test = doctest.DocTestParser().get_doctest(text, {"jamloop": jamloop, "np": np}, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(test)
    assert attempted and not failed
    if inspect.isroutine(found):
        described = text.partition("Parameters")[2].partition("Examples")[0]
        assert all(p in described for p in inspect.signature(found).parameters if p != "self")


@pytest.mark.parametrize("name", jamloop.__all__)
def test_every_public_method_has_a_docstring(name):
    found = getattr(jamloop, name)
    for member, value in vars(found).items() if inspect.isclass(found) else ():
        if not member.startswith("_") and (callable(value) or isinstance(value, property)):
            assert inspect.getdoc(value), member


def test_errors_share_one_root():
    errors = [getattr(jamloop, name) for name in jamloop.__all__ if name.endswith("Error")]
    assert len(errors) == 3 and all(issubclass(e, jamloop.JamloopError) for e in errors)
    assert issubclass(jamloop.InputError, ValueError)
