"""What a person sees: words, pictures and the report."""
