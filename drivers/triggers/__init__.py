"""Trigger outputs: serial and parallel ports, and a virtual port to test them with."""
