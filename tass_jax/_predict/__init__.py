"""What a fit says: dated changes, waits, forecasts, summaries and the saved format."""
