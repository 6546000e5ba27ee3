"""The live page. Only `views/` and `server.py` need Solara."""
