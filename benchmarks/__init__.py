"""Speed, memory and error, each as a ratio to a peer in the same run. Start with benchmarks/run."""
