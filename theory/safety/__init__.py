"""When a linear loop crosses a limit: the worst case under one outage, and under bursts."""
