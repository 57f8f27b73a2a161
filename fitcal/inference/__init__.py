"""Statistics on bare arrays: distributions, the optimum, the linear budget and the sampler."""
