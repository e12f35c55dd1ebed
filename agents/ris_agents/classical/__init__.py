"""The agents that need no training, and the references."""
