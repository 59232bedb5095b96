"""What `fit` hands to the inference: the scores of the rows, and the choices of the models."""
