"""Training: Gauss–Newton, sparse polynomials, gradient descent through rollouts, and `fit`."""
