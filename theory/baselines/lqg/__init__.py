"""Periodic samples, and a Kalman filter that predicts through losses."""
