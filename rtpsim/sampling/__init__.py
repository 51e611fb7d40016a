"""Random bits, variates and fast elementary functions: what a law's sampler is handed."""
