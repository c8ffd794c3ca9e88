"""How much jamming a loop bears: the proofs and the search for attacks, side by side."""
