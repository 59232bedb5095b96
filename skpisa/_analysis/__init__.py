"""The analysis that `fit` leaves behind, and that every question starts from."""
