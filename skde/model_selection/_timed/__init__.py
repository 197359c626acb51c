"""A search against the clock, which returns a refitted model within `max_time`."""
