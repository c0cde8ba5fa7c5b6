"""Statistical preconditioning: the root's own rows stand in for the curvature of F."""
