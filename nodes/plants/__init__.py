"""What the plant node drives: a simulation or a user's class, with its noise and limits."""
