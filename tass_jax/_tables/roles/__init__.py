"""The one place that gives a table's columns their roles. See `deciding`."""
