"""The mean-scale hyperprior: the baseline of learned image compression."""
