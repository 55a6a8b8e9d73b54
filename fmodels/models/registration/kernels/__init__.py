"""The moves of the registration sampler."""
