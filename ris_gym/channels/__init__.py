"""Where channels come from: the protocol, the paper's model and recorded traces."""
