"""Stopping a booster when its fold's test rows no longer gain, or when time is up."""
