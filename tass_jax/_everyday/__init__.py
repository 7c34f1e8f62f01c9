"""The everyday layer: fit, its result, dates, input checks, backtests and batches."""
