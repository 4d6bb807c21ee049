# Each target is a task of make.py, which also works where there is no make.
PYTHON ?= python3
TASKS = demo test test-slow lint test-slurm test-install test-app test-r test-lowest bench

.PHONY: install $(TASKS)

$(TASKS): install
	@$(PYTHON) make.py $@

install:
	@$(PYTHON) make.py $@
