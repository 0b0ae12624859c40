"""From a `System` and readings to an `Estimate`. It imports `models` and everything below that."""
