"""The words on the live page that depend on the plant."""

from typing import Final, NamedTuple

MOST_LINES: Final = 6  # of outputs, and of inputs
_OUTPUTS: Final = tuple(f"y{i + 1}" for i in range(MOST_LINES))
_INPUTS: Final = tuple(f"u{i + 1}" for i in range(MOST_LINES))


class Labels(NamedTuple):
    caption: str = (
        "The plots show the outputs of your plant, and the inputs with which the controller steers "
        "it over a network. Hold the button to cut that network, and see whether the loop recovers."
    )
    outputs: tuple[str, ...] = _OUTPUTS
    inputs: tuple[str, ...] = _INPUTS
