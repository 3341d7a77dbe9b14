csv:
  _target_: lightning.pytorch.loggers.CSVLogger
  save_dir: null # default: the run's directory
  name: csv
