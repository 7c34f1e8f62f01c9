"""The everyday functions and the objects that they return."""
