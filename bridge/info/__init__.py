"""What a model consists of: its variables, states, index, blocks and modes."""
