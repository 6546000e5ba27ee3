"""A study's findings in sentences, tables and figures."""
