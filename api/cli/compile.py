"""``jamloop compile``."""

import click

from ..base.kernels import machine_code_folder
from ..lab.experiment import prepare
from ..lab.scenario.scenario import Scenario
from ..theory.schemes.kernel_scheme import KernelScheme
from ..theory.schemes.registry import BUILT_IN
from . import options


@click.command()
def compile() -> None:
    """Compile the ellipsoid scheme and the baselines, once for this installation.

    Runs in real time then miss fewer deadlines, and long ones are faster. No result changes.

    \b
    Example:
      jamloop compile
    """
    plant = Scenario.from_arrays(1.1, 1, 1, dt=1, time="discrete")
    for name in BUILT_IN:
        scheme = prepare(plant.set({"control": {"scheme": name, "certified": False}})).scheme
        if isinstance(scheme, KernelScheme) and scheme.uses_arrays:
            options.note(f"compiling the {name} scheme")
            scheme.compile()
    click.echo(f"the machine code is in {machine_code_folder()}")
