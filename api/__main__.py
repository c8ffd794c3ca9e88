"""``python -m jamloop``."""

from .cli.main import main

main(prog_name="jamloop")
