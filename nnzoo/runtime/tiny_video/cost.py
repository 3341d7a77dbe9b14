def most_macs_per_pixel(filter_macs: float) -> float:
    return filter_macs
