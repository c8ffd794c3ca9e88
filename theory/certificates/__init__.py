"""What is proved about a design. Nothing here searches: these modules check and compute."""
