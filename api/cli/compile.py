"""``jamloop compile``."""

import click

from ..base.errors import InputError, RunError
from ..base.kernels import SWITCH, compiling_is_on, machine_code_folder
from ..lab.experiment.experiment import prepare
from ..lab.scenario.scenario import Scenario
from ..theory.schemes.kernel_scheme import KernelScheme
from ..theory.schemes.registry import BUILT_IN, find_scheme
from . import options


@click.command()
def compile() -> None:
    """Compile the schemes for the nodes now, and not when a run first needs it.

    That helps short runs in real time, which then miss fewer deadlines. No result changes.

    \b
    Example:
      jamloop compile
    """
    if not compiling_is_on():
        raise InputError(f"compiling is turned off; unset {SWITCH}")
    plant = Scenario.from_arrays(1.1, 1, 1, dt=1, time="discrete")
    for name in BUILT_IN:
        if not getattr(find_scheme(name), "uses_arrays", False):
            continue
        scheme = prepare(plant.set({"control": {"scheme": name, "certified": False}})).scheme
        assert isinstance(scheme, KernelScheme)
        options.note(f"compiling the {name} scheme")
        scheme.compile()
        if not compiling_is_on():  # as it is after a failure, of which a warning has told
            raise RunError(f"the {name} scheme was not compiled; runs go on interpreted")
    click.echo(f"the machine code is in {machine_code_folder()}")
