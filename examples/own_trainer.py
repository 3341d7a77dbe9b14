"""Fine-tune a model with your own Trainer and DataLoader: python examples/own_trainer.py PHOTOS [MODEL].

PHOTOS is laid out for torchvision's ImageFolder, with the images in one or more subfolders.
"""

import sys

import torch
from lightning import Trainer
from lightning.pytorch.callbacks import ModelCheckpoint
from torch.utils.data import DataLoader, Subset
from torchvision.datasets import ImageFolder
from torchvision.transforms import v2

import nnzoo


def main(folder: str, model: str = "deblocker") -> str:
    random_crop = v2.Compose([v2.ToImage(), v2.RandomCrop(64, pad_if_needed=True), v2.RandomHorizontalFlip()])
    centre_crop = v2.Compose([v2.ToImage(), v2.CenterCrop(128), v2.ToDtype(torch.float32, scale=True)])
    training, validation = ImageFolder(folder, random_crop), ImageFolder(folder, centre_crop)
    held_out = range(0, len(training), 10)
    rest = [index for index in range(len(training)) if index not in held_out]

    module = nnzoo.lightning_module(model)  # also: pretrained=False, loss="l1", optimizer={"lr": 1e-3}
    best = ModelCheckpoint(monitor="val/loss")
    Trainer(max_epochs=2, callbacks=[best], log_every_n_steps=1).fit(
        module,
        DataLoader(Subset(training, rest), batch_size=16, shuffle=True, num_workers=2),
        DataLoader(Subset(validation, held_out), batch_size=4),
    )

    nnzoo.export(nnzoo.load(best.best_model_path), "fine_tuned.safetensors", force=True)
    return best.best_model_path


if __name__ == "__main__":
    print(main(*sys.argv[1:]))
