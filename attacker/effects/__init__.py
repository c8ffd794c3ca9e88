"""What to do to an index. Each file here is one ``attack.effect``."""
