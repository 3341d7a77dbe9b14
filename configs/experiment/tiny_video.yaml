# @package _global_
model:
  architecture: tiny_video
  context_width: 32
  block_width: 64
  filter_width: 64
  filter_hidden: 64
  filter_layers: 6
module:
  batch_size: 16
  crop: 64
  chain_frames: 9
  chain_size: 128
  round_steps: 256 # the encoder codes new chains after so many steps,
  steps_per_chain: 8 # one for each so many
loader:
  memory_mb: 2048
  steps_per_shard: 1024
  val_crop: 192
optimizer:
  name: muon
  lr: 0.01
  weight_decay: 0.02
  warmup: 0.01
  schedule: linear
trainer:
  max_steps: 40000
