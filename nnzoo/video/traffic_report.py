"""The figures and plots of `nnzoo traffic`."""

from pathlib import Path
from typing import Any

import numpy as np

from nnzoo.support.files import write_json
from nnzoo.support.plots import plot_curves
from nnzoo.video.traffic import CELL_HEADER, Traffic

FILES = ("traffic.json", "cell_rate.png", "autocorrelation.png", "loss.png")


def describe(traffic: Traffic, link_rate: float, buffer: int) -> dict[str, Any]:
    """The loss on this link and buffer, and on a grid of others about them."""
    loss = traffic.loss(link_rate, buffer)
    largest = max(2 * buffer, int(traffic.cells.max()))
    buffers = np.unique([*np.linspace(1, largest, 16).astype(int), buffer]).tolist()
    return {
        "frames": len(traffic.cells),
        "cells": int(traffic.cells.sum()),
        "payload": traffic.payload,
        "mean_cell_rate": traffic.mean_cell_rate,
        "peak_cell_rate": float(traffic.cell_rates.max()),
        "link_rate": link_rate,
        "buffer": buffer,
        "load": traffic.mean_cell_rate * (traffic.payload + CELL_HEADER) / link_rate,
        "loss": loss,
        "cells_per_frame": traffic.cells.tolist(),
        "autocorrelation": traffic.autocorrelation().tolist(),
        "loss_curves": [
            {"link_rate": rate, "buffers": buffers, "loss": [traffic.loss(rate, size) for size in buffers]}
            for rate in (link_rate / 2, link_rate, 2 * link_rate, 4 * link_rate)
        ],
    }


def write_report(traffic: Traffic, figures: dict[str, Any], name: str, folder: Path) -> None:
    """Write a simulation's figures and its three plots into `folder`."""
    data, rate_plot, correlation_plot, loss_plot = (folder / file for file in FILES)
    capacity = figures["link_rate"] / (traffic.payload + CELL_HEADER)
    rates = {
        "offered": (traffic.times[:-1].tolist(), traffic.cell_rates.tolist()),
        "the link's capacity": (traffic.times[[0, -1]].tolist(), [capacity, capacity]),
    }
    plot_curves(rate_plot, name, "time (s)", "cells a second", rates)
    correlation = figures["autocorrelation"]
    curve = {
        "cell rate" if correlation else "none: the rate is constant": (range(len(correlation)), correlation)
    }
    plot_curves(correlation_plot, name, "lag (frames)", "autocorrelation", curve)
    losses = {
        f"{each['link_rate'] / 1000:g} kB/s": (each["buffers"], [100 * loss for loss in each["loss"]])
        for each in figures["loss_curves"]
    }
    plot_curves(loss_plot, name, "buffer (cells)", "cells lost (%)", losses)
    write_json(data, figures)
