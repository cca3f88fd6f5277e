"""What the models of the form `mean + item_bias + (x A) Q^T` share."""
