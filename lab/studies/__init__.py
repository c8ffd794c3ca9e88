"""Many runs: sweeps, the paper's experiments, and the schemes side by side."""
