"""What a loop can bear: switched linear systems, their LMIs, and the checker of those."""
