"""The ellipsoid scheme. docs/theory/ellipsoid.md has its equations and its proof."""
