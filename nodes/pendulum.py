"""The name under which scenarios know the pendulum."""

from .plants.pendulum import CartPendulum

__all__ = ["CartPendulum"]
