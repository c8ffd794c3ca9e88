"""The ``jamloop`` command. ``main.py`` lists the module of each subcommand."""
