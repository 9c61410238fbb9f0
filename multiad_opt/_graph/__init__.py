"""Networks and the diffusion models on them."""
