"""The mathematics. Nothing here knows of a terminal or a session."""
