"""A law as mathematics: terms, the `System` that holds them, the parser, and text. It imports `discretisation`."""
