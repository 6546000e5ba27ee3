"""The stylised facts of a firm panel, simulated or real."""
