"""Speed, memory and results. `python -m benchmarks --help` lists them."""
