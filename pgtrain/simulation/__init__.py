"""Sample paths: batches, random streams, compilation and its cache."""
