{} # every run writes TensorBoard's events; other loggers come beside them
