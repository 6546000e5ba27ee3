"""Self-contained HTML pages, with their figures beside them as PNG and PDF."""
