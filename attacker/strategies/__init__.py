"""When to jam. Each file here is one ``attack.kind``, and ``attacker/kinds.py`` finds it."""
