"""The models that CryptoRec's accuracy is compared with. `table.BASELINES` lists them by name."""
