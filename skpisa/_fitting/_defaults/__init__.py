"""The default learners, and the encoding that lets them take raw columns."""
