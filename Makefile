export PATH := $(CURDIR)/.venv/bin:$(PATH)
READY := .venv/ready

.PHONY: demo test test-full test-oldest lint docs bench

demo: $(READY)
	mpirun -n 2 fe2fft run demos/beam/case.toml -o results --overwrite
	fe2fft plot results

test: $(READY)
	pytest -n 2 --dist loadfile

test-full: $(READY)
	pytest -m "full or not full"
	docker/check

# Each "name>=version" of pyproject.toml, at exactly that version.
test-oldest:
	mkdir -p build
	sed -n 's/^ *"\([^"]*\)>=\([^",]*\).*/\1==\2/p' pyproject.toml >build/oldest.txt
	DOLFINX=wheel CONSTRAINTS=build/oldest.txt scripts/make-venv build/oldest
	build/oldest/bin/pytest -n 2 --dist loadfile

lint: $(READY)
	ruff check .
	ruff format --check .
	mypy
	lint-imports

docs: $(READY)
	sphinx-build --quiet --fail-on-warning --fresh-env --conf-dir docs --doctree-dir build/doctrees . build/site

bench: $(READY)
	python benchmarks/speed.py $(if $(FANS),--fans $(FANS)) $(if $(DAMASK),--damask $(DAMASK))

$(READY): pyproject.toml constraints.txt environment.yml
	scripts/make-venv
	touch $@
