"""The paper's deadbeat scheme."""
