"""One analysis per question: kernels and the engine make a dataset."""
