"""Files: tables in and out, configs and saved models."""
