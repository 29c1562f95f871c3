"""The slots and the numbered equations, and the questions that every pass asks of them."""
