# @package _global_
model:
  architecture: own_codec
  width: 32
  latent_channels: 32
module:
  lmbda: 0.01
  batch_size: 8
  crop: 64
optimizer:
  name: muon
  lr: 0.03
trainer:
  max_steps: 1500
