"""The industry: parameters, state, rules and the two drivers. Its public names are exported by `evoind`."""
