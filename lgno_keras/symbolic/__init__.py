"""A law as mathematics, before any grid: its terms, the `System` that holds them, and its named `Parameters`.

The parser reads terms from text without running it, and `notation`, `text` and `sympy_form` write them back.
It imports `discretisation` and `pde_data`.
"""
