"""Time stepping: integrators, pressure projection and the rollout loop."""
