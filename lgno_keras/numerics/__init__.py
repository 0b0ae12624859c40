"""An import path of release 0.2.0."""
