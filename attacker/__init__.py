"""The jammer node, its strategies, schedule files, and the DoS budget."""
