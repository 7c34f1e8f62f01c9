"""Logs of states: a row for each change, interval, duration or event."""
