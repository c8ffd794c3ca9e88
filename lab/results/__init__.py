"""What a run gives, as typed values: its trace and its summary."""
