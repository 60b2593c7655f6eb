"""The engine that joins the stages, and the jobs built on it."""
