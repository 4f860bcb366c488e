"""Sample paths of a model: its description, random streams, actors and recorded batches."""
