"""The standard scheme's observer, sampled by the clock."""
