# Arguments of lightning.Trainer. Add others with +trainer.NAME=VALUE.
max_steps: 1000
val_check_interval: null # in steps; default: a tenth of the run, or more where validating is costly
log_every_n_steps: 20
accelerator: auto
devices: 1
strategy: auto
precision: 32-true
