"""The components of the page. Users' text reaches them only as text, never as HTML or Markdown."""
