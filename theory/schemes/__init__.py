"""The built-in schemes, each in a folder. ``observer/`` has what the paper's schemes share."""
