"""The standard library's tables. Translation turns each into polynomial pieces and a search among them."""
