"""Other people's learners: copied, checked, given weights and clusters, and called."""
