# `make tables` regenerates results/papers, and `make tables-garvels` one paper of it.
# QUICK=1 uses small budgets and writes to results/quick. FORCE=1 redoes what is up to date.
PAPER_TARGETS := $(addprefix tables-,decay-rate garvels glasserman lecuyer bisewski)
REGENERATE = $(BIN)/python -m papers $(if $(filter-out 0,$(QUICK)),--quick) \
	$(if $(filter-out 0,$(FORCE)),--force) $(if $(WORKERS),--workers $(WORKERS))

.PHONY: tables $(PAPER_TARGETS)

tables: $(INSTALLED)
	$(strip $(REGENERATE))

$(PAPER_TARGETS): tables-%: $(INSTALLED)
	$(strip $(REGENERATE)) $*
