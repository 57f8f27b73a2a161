"""The MCMC, and nothing else."""
