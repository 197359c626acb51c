"""Constraints that are known before a trial is evaluated."""
