"""The learned stencil: its features, its polynomial and its network. It imports the rest of `discretisation`."""
