"""The tass command."""
