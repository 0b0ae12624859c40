"""The moves of the search. Each takes the problem and an estimate, and gives the starts that are worth estimating."""
