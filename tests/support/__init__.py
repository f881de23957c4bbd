"""What tests and benchmarks share: processes, a broker and site files."""
