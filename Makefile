PYTHON ?= python3
BIN := .venv/bin
DEMO := runs/demo/$(shell date +%Y-%m-%d_%H-%M-%S)

.PHONY: setup demo test

setup: .venv/installed

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@

demo: setup
	$(BIN)/python train.py experiment=autoencoder trainer.max_steps=500 run_dir=$(DEMO)
	$(BIN)/python evaluate.py model=$(DEMO) split=validation run_dir=$(DEMO)/evaluation
	$(BIN)/nnzoo export $(DEMO) -o $(DEMO)/model.safetensors
	$(BIN)/nnzoo export $(DEMO) -o $(DEMO)/model.onnx
	@echo
	@echo "See the run:        $(BIN)/tensorboard --logdir runs    (then open http://localhost:6006)"
	@echo "Compress a picture: $(BIN)/nnzoo compress photo.jpg -o photo.nnz --model $(DEMO)"
	@echo "Get it back:        $(BIN)/nnzoo decompress photo.nnz -o back.png --model $(DEMO)"

test: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/pytest -q -n 2 --dist worksteal
