"""What is computed: models, encryption schemes and the protocols built from them."""
