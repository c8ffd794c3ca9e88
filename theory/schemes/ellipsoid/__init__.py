"""The ellipsoid scheme. docs/ellipsoid.md has its equations and its proof."""
