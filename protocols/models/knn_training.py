"""The released name of `protocols.models.knn.training`."""

from protocols.models.knn.training import VERSION, KnnSettings, train, validate

__all__ = ["VERSION", "KnnSettings", "train", "validate"]
