"""Comparisons, sweeps and the paper's experiments: from a config to results."""
