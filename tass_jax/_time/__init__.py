"""Date text, spacing and calendars."""
