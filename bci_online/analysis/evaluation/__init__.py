"""Compare methods over people and sessions, through the code that replays a session."""
