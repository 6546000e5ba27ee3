"""Scenario files, designs, the runner and the result store. Its public names are exported by `evoind`."""
