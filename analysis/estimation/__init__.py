"""Estimators: a table in, a result out. They know nothing of the simulator, so they serve real data too."""
