"""Checkpoints: an SQLite journal of a run, and the engine that writes and replays it."""
