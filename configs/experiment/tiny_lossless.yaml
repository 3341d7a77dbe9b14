# @package _global_
model:
  architecture: tiny_lossless
  width: 32
  hidden: 16
module:
  batch_size: 8192 # samples
  crop: 192
  round_steps: 192
  max_error: 0 # train for the bound that you will code with
  varied_share: 0 # of the crops of 8-bit colour pictures, those that imitate other sensors
loader:
  val_crop: 384
optimizer:
  name: muon
  lr: 0.012
  weight_decay: 0.02
  warmup: 0.01
  schedule: linear
trainer:
  max_steps: 60000
