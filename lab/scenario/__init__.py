"""What the user asks for: scenario files, plant files and the built-in scenarios."""
