"""``python -m jamloop``."""

from .launch.cli import main

main(prog_name="jamloop")
