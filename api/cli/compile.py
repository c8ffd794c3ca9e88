"""``jamloop compile``."""

import click

from ..base.kernels import machine_code_folder
from ..lab.experiment import prepare
from ..lab.scenario.scenario import Scenario
from ..theory.kernel_scheme import KernelScheme
from ..theory.registry import BUILT_IN, find_scheme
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
        if issubclass(find_scheme(name), KernelScheme):
            options.note(f"compiling the {name} scheme")
            prepare(plant.set({"control": {"scheme": name, "certified": False}})).compile_now()
    click.echo(f"the machine code is in {machine_code_folder()}")
