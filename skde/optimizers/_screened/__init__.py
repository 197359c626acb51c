"""`ScreenedDE` and its machinery."""
