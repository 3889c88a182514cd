"""From bytes to rows: tables, JSON, text with a pattern, and the output of ping."""
