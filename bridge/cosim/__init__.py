"""Systems of components, and the master that co-simulates them."""
