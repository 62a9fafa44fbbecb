"""A client's questions, each declared in one module, and the averages over people that they use."""
