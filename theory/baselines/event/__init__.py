"""A sensor that watches y, and sends it when it has drifted from the last sample."""
