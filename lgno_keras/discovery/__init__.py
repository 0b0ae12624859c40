"""`fit`: the library of terms, the moves between laws, the search and its verdict. It imports all but `benchmarks`."""
