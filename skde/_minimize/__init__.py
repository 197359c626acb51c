"""`minimize`, its constraints and its polish."""
