export PATH := $(CURDIR)/.venv/bin:$(PATH)
READY := .venv/ready

.PHONY: demo test test-full lint bench

demo: $(READY)
	mpirun -n 2 fe2fft run demos/beam/case.toml -o results --overwrite
	fe2fft plot results

test: $(READY)
	pytest -n 2 --dist loadfile

test-full: $(READY)
	pytest -m "full or not full"
	docker/check

lint: $(READY)
	ruff check .
	ruff format --check .
	mypy
	lint-imports

bench: $(READY)
	python benchmarks/speed.py $(if $(FANS),--fans $(FANS))

$(READY): pyproject.toml constraints.txt
	scripts/make-venv
	touch $@
