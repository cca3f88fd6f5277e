"""`item-knn`: the paper's neighbourhood baseline."""
