# The arguments of train.py that make each shipped model, and those of evaluate.py that score it.
# `python tools/ship.py NAME` runs them. `checkpoint: last` is for models whose validation loss is flat,
# where the best checkpoint is an early one by chance. A `first` run, and then any `second` and `third`,
# make the weights that `train` starts from.
autoencoder-4:
  checkpoint: last
  train: experiment=autoencoder model.hidden=4 data=cid22 val_data=gb82
  score: data=kodak
autoencoder-8:
  checkpoint: last
  train: experiment=autoencoder model.hidden=8 data=cid22 val_data=gb82
  score: data=kodak
autoencoder-12:
  checkpoint: last
  train: experiment=autoencoder model.hidden=12 data=cid22 val_data=gb82
  score: data=kodak
vfem-quadtree:
  train: experiment=vfem coder.bpp=0.5 data=cid22 val_data=gb82 module.pairs=64 trainer.max_steps=10000 threads=1
  score: data=kodak
nnvm-jpeg-q7:
  train: experiment=nnvm coder.quality=7 data=cid22 val_data=gb82 module.pairs=209 trainer.max_steps=12000 threads=1
  score: data=kodak
nnvm-jpeg-q14:
  train: experiment=nnvm coder.quality=14 data=cid22 val_data=gb82 module.pairs=209 trainer.max_steps=12000 threads=1
  score: data=kodak
nnvm-vq:
  train: experiment=nnvm coder=vq coder.bits=8 data=cid22 val_data=gb82 module.pairs=209 trainer.max_steps=8000 threads=1
  score: data=kodak
nnvm-predictive:
  train: >-
    experiment=nnvm coder=predictive coder.bits=2 model.block=8 module.batch_size=4096
    data=cid22 val_data=gb82 module.pairs=64 trainer.max_steps=8000 threads=1
  score: data=kodak
random-net-8:
  train: experiment=random_net model.ratio=8 data=classic images=[lena] val_data=gb82 loader.val_count=8 threads=1
  score: data=kodak
random-net-16:
  train: experiment=random_net model.ratio=16 data=classic images=[lena] val_data=gb82 loader.val_count=8 threads=1
  score: data=kodak
random-net-32:
  train: experiment=random_net model.ratio=32 data=classic images=[lena] val_data=gb82 loader.val_count=8 threads=1
  score: data=kodak
random-net-bank:
  train: experiment=random_net model.architecture=random_net_bank model.ratio=[8,16,32] data=classic images=[lena] val_data=gb82 loader.val_count=8 threads=1
  score: data=kodak
quality-mlp-dct:
  train: experiment=quality_mlp coder=dct encoding=slot_range module.samples=60000 data=cid22 val_data=gb82 threads=1
  score: data=kodak
quality-mlp-nlevel:
  train: experiment=quality_mlp coder=nlevel encoding=slot_range module.samples=60000 data=cid22 val_data=gb82 threads=1
  score: data=kodak
quality-mlp-dct-extended:
  train: experiment=quality_mlp_extended coder=dct module.samples=60000 trainer.max_steps=16000 data=cid22 val_data=gb82 threads=1
  score: data=kodak
quality-mlp-nlevel-extended:
  train: experiment=quality_mlp_extended coder=nlevel module.samples=60000 trainer.max_steps=16000 data=cid22 val_data=gb82 threads=1
  score: data=kodak
dynamic-coder:
  train: experiment=dynamic_coder module.samples=60000 trainer.max_steps=16000 data=cid22 val_data=gb82 loader.val_count=8 threads=1
  score: data=kodak
codec-advisor:
  train: experiment=codec_advisor data=cid22 val_data=gb82 loader.val_crop=576 threads=1
  score: data=kodak
deblocker:
  train: experiment=deblocker coder.quality=30 data=cid22 val_data=gb82 threads=1
  score: data=live1 colour=false +options.quality=10
deblocker-fast:
  train: >-
    experiment=deblocker model.width=48 model.hidden=48 model.layers=5 model.chroma_width=32 model.chroma_layers=3
    coder.quality=30 optimizer.lr=0.014 trainer.max_steps=16000
    data=cid22 val_data=gb82 threads=1
  score: data=live1 colour=false +options.quality=10
tiny-restorer:
  checkpoint: last
  train: experiment=tiny_restorer data=cid22 val_data=gb82 threads=1 trainer.val_check_interval=1000
  score: data=kodak
tiny-codec-3:
  checkpoint: last
  first: >-
    experiment=tiny_codec_3 data=cid22 val_data=gb82 loader.val_count=4 trainer.val_check_interval=1000
    threads=1 trainer.devices=2 trainer.accelerator=cpu
  second: >-
    experiment=tiny_codec_3 warm_start.model=runs/ship/tiny-codec-3-first/checkpoints/last.ckpt
    warm_start.layers=[transform,visual_transform,context,predictors,post_filter,visual_steps,counts]
    seed=1 optimizer.lr=0.0015 module.varied_share=0.3 trainer.max_steps=19000
    data=cid22 val_data=gb82 loader.val_count=4 trainer.val_check_interval=1000
    threads=1 trainer.devices=2 trainer.accelerator=cpu
  third: >-
    experiment=tiny_codec_3 warm_start.model=runs/ship/tiny-codec-3-second/checkpoints/last.ckpt
    warm_start.layers=[transform,visual_transform,context,predictors,post_filter,visual_steps,counts]
    seed=2 optimizer.lr=0.0012 module.varied_share=0.4 trainer.max_steps=28000
    data=cid22 val_data=gb82 loader.val_count=4 trainer.val_check_interval=1000
    threads=1 trainer.devices=2 trainer.accelerator=cpu
  train: >-
    experiment=tiny_codec_3 warm_start.model=runs/ship/tiny-codec-3-third/checkpoints/last.ckpt
    warm_start.layers=[transform,visual_transform,context,predictors,post_filter,visual_steps,counts]
    seed=3 optimizer.lr=0.0008 module.varied_share=0.4 loss.mse=5000 trainer.max_steps=20000
    data=cid22 val_data=gb82 loader.val_count=4 trainer.val_check_interval=1000
    threads=1 trainer.devices=2 trainer.accelerator=cpu
  score: data=kodak +options.tune=visual
tiny-codec-2: # the second run does without one predictor, to keep within the decoder's time
  checkpoint: last
  first: >-
    experiment=tiny_codec_2 model.predictor_bands=[2,4,7,10] data=cid22 val_data=gb82 loader.val_count=8
    threads=1 trainer.devices=2 trainer.accelerator=cpu
  train: >-
    experiment=tiny_codec_2 warm_start.model=runs/ship/tiny-codec-2-first/checkpoints/last.ckpt
    warm_start.layers=[transform,context,predictors,post_filter,visual_steps,counts] seed=1 optimizer.lr=0.004
    trainer.max_steps=1500 data=cid22 val_data=gb82 loader.val_count=8
    threads=1 trainer.devices=2 trainer.accelerator=cpu
  score: data=kodak +options.tune=visual
tiny-codec:
  checkpoint: last
  train: experiment=tiny_codec data=cid22 val_data=gb82 threads=1
  score: data=kodak
tiny-video:
  checkpoint: last
  train: experiment=tiny_video data=clips-train val_data=clips-val loader.stills=cid22 loader.clip_shrink=2 threads=1
  score: data=clips-test
hyperprior:
  checkpoint: last
  train: experiment=hyperprior data=cid22 val_data=gb82 loader.val_count=8 loader.val_crop=512 threads=1
  score: data=kodak
tiny-jpeg:
  checkpoint: last
  train: >-
    experiment=tiny_jpeg data=camera-train val_images=[canon_hdr_no,olympus-c960,sony-powershota5]
    loader.stills=cid22 module.resaved_share=0.4 threads=1
  score: data=camera-test
tiny-lossless:
  checkpoint: last
  train: >-
    experiment=tiny_lossless data=deep-train loader.stills=cid22 val_data=gb82 loader.val_count=8
    module.varied_share=0.7 threads=1
  score: data=kodak
