defaults:
  - _self_
  - runner: hydra
  # For a post-filter, in place of its coder: a file of configs/damage, a list of those, or steps in braces.
  - damage: null # default for a tiny_restorer: [webp, avif, shrunk, enlarged, reposted]

model: null # a name from `nnzoo list`, a run directory, a .ckpt, a .safetensors or hf://user/repository; or a sweep over λ
data: builtin # builtin, a set under $NNZOO_DATA, or the path of a folder. For video, also a file or a list
damaged: null # for a post-filter: its inputs, in a folder with the names of `data`, in place of a coder
images: null # only these images, by name without suffix
split: all # or validation: the images that training holds out
colour: null # true keeps colour and false turns it to grey; default: as the model was trained
peak: null # of every PSNR; default: 255, or the least 2^n - 1 that spans the deeper samples of the set
options: {} # of a codec (+options.entropy=fixed), or of a post-filter's coder (+options.quality=10)
# A lossless JPEG coder takes +options.quality=90, at which any picture that is no JPEG is saved; default: 75.
# A tiny_lossless takes +options.max_error=2, within which it and its peers are scored; default: 0.
curves: true # draw rate against distortion; false also leaves out the peers
visual: false # also take the SSIMULACRA2 of each point or kind of damage, which needs about two seconds a megapixel
# Beside these: jpeg, webp, avif, avif-slowest, jxl, jpeg2000 or any registered coder; a codec's MODEL or a sweep;
# a curve in CompressAI's JSON format; and, from the command line only, an outside program.
peers: null # default: jpeg for a paper's codec; otherwise all but avif-slowest, and two of the papers' codecs
# For video: any of x264, x265, x265-veryslow, svt-av1, a scheme and a MODEL. Default: x264, x265 and svt-av1.
# For a lossless JPEG coder: any of lepton, jxl and a MODEL. Default: lepton and jxl, if they are installed.
# For a tiny_lossless: any of jxl, jpegls, webp, auto and a MODEL. Default: jxl and jpegls, and webp for 8-bit pictures.
anchor: null # the peer that BD-rates and ranks are against; default: jpeg if it is a peer, or else the first
scheme: null # score one of the papers' video schemes on clips; `model` may then be left out
crf: null # of the x264 that a tiny_restorer repairs on clips; default: 32
frames: 300 # of each clip, at most
run_dir: null # default: runs/evaluate/<time>
force: false # replace the results in run_dir
device: cpu # or cuda, or mps
threads: null
