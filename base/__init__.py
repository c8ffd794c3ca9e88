"""What every other folder stands on: errors, typed settings, a user's classes, and files."""
