"""The learned stencil: its features, its polynomial and its network, and the symmetries that fold them.

`Architecture` is its shape, and `Law` adds the weights on the host. It imports the rest of `discretisation`.
"""
