# One target per artifact. Copy it beside a study, or: make -f configs/recipes/Makefile STUDY=...
# Make goes by times and robustcli by contents, so a touched file costs no runs.
STUDY ?= study.yaml
SIMULATOR ?=
RUN ?= runs/$(basename $(notdir $(STUDY)))
ROBUSTCLI ?= robustcli
STAGE = $(ROBUSTCLI) $(1) $(STUDY) --run-dir $(RUN)

# A run directory takes one writer at a time; use `execution.jobs` for parallel runs.
.NOTPARALLEL:
# Make would delete the target of an interrupted command, and these are always whole.
.PRECIOUS: $(patsubst %,$(RUN)/%.parquet,design simulations model optimum pareto bootstrap)

all: $(RUN)/bootstrap.parquet

$(RUN)/design.parquet: $(STUDY)
	$(call STAGE,design)

# List the simulator's own files in SIMULATOR.
$(RUN)/simulations.parquet: $(RUN)/design.parquet $(SIMULATOR)
	$(call STAGE,simulate)

$(RUN)/model.parquet: $(RUN)/simulations.parquet
	$(call STAGE,fit)

$(RUN)/optimum.parquet: $(RUN)/model.parquet
	$(call STAGE,optimize)

$(RUN)/pareto.parquet: $(RUN)/model.parquet
	$(call STAGE,pareto)

$(RUN)/bootstrap.parquet: $(RUN)/optimum.parquet $(RUN)/pareto.parquet
	$(call STAGE,bootstrap)

$(RUN)/%.csv: $(RUN)/%.parquet
	$(call STAGE,export) $* -o $@
