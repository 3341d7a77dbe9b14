defaults:
  - _self_
  - runner: hydra
  - trainer: default
  - coder: null
  - damage: null # what a tiny_restorer learns to repair
  - encoding: null
  - features: null
  - loss: null # default: the model's own
  - callbacks: null
  - logger: null # beside TensorBoard
  - experiment: ???

seed: 0
run_dir: null # default: runs/<experiment>/<time>
resume: null # a run directory to continue
init: null # a model to fine-tune; `experiment` may then be left out
warm_start: null # for a new network, some layers of a trained one: {model: MODEL, layers: [NAME, ...]}
threads: null # default: all cores

data: builtin # builtin, a set under $NNZOO_DATA, or the path of a folder of pictures or of tar shards
damaged: null # for a post-filter: its inputs, in a folder with the names of `data`, in place of a coder
dataset: null # a torch Dataset in place of `data`: {_target_: my.Tiles}
images: null # only these images of `data`, by name without suffix
val_data: null # default: a tenth of `data`, held out
val_damaged: null # as `damaged`, for `val_data`
val_images: null

loader:
  memory_mb: 1024 # a larger set is streamed, with new pictures at every step
  memory_files: 5000 # and so is one of more files, which would take long to read before the first step
  workers: null # the processes that read a streamed set; default: half the cores, up to 4. See also docs/gpu.md
  steps_per_shard: null # hold a larger set memory_mb at a time, each part for so many steps
  val_count: 32 # at most this many images validate,
  val_crop: 256 # each cut to this size about its centre
  # For a model that trains on video:
  clip_frames: 200 # at most so many of each clip, in excerpts spread over its length
  clip_shrink: 1 # 2 halves each video, which washes out the coding of a lossy one
  stills: null # a set of images to train on as well: under synthetic motion, or saved as JPEGs

model: {} # the architecture's name, and its constructor's arguments
module: {} # the arguments of its LightningModule
rate_weight: null # the weight on a codec's rate; default: the model's own. For a learned codec, 1 / module.lmbda

optimizer: # any other key is an argument of the optimizer
  name: adam # this is AdamW, as is adamw; or muon, or any other of torch.optim
  lr: 0.001
  weight_decay: 0.0
  warmup: 0.02 # as a share of the run
  schedule: cosine # or linear, or constant
