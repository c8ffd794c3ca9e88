"""The three baselines, which share a Kalman filter: ``lqg``, ``hold`` and ``event``."""
