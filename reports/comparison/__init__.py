"""Several records as one comparison of protocols, in each format of `report`."""
