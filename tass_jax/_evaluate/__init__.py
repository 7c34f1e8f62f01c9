"""How far to believe a fit: scores, baselines, diagnostics and warnings."""
