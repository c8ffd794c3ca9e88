"""The colours of the figures, and of the live page."""

# Okabe and Ito's palette, which readers with any colour vision can tell apart.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#000000")
LOSS = "#D55E00"


def colour_at(number: int) -> str:
    return COLOURS[number % len(COLOURS)]
