"""From a flat model to the order in which its equations are solved."""
