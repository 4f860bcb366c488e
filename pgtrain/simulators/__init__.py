"""Every kind of model behind one batched interface, with its random streams."""
