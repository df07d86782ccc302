"""Makes one Pair of two sides' captures, and says what is wrong with a pair that shares nothing."""
