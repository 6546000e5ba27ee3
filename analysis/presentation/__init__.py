"""Numbers, tables, figures and pages as users see them. It knows no kind of result."""
