"""Training a given model: by Gauss–Newton on the host, or by gradients on pairs of frames or through its rollout.

The losses, the backups and the TensorBoard callback are here too. It imports `reporting`, `forecasting`, `inference`
and everything below those.
"""
