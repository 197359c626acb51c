"""Driving an engine with a function: where evaluations run, when to stop, what to show."""
