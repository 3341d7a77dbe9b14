name: log_variance
