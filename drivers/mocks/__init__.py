"""Stand-ins for amplifiers and ports, for rehearsals and tests."""
