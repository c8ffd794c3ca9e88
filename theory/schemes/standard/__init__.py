"""The paper's standard scheme."""
