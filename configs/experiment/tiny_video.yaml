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
  clip_frames: 200 # at most so many of each clip, in excerpts spread over its length
  clip_shrink: 1 # 2 halves each video, which washes out the coding of a lossy one
  stills: null # a set of images, to train on under synthetic motion as well
optimizer:
  name: muon
  lr: 0.01
  weight_decay: 0.02
  warmup: 0.01
  schedule: linear
trainer:
  max_steps: 40000
