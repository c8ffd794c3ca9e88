"""The linear plant, and the mathematics of it that every scheme uses."""
