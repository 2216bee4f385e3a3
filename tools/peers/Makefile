# Far ends built on other people's protocol code. They are separate programs, never linked into esgw.
OUT ?= ../../target/peers
CFLAGS ?= -O2 -g
WARNINGS = -Wall -Wextra -Werror -Wno-unused-parameter
SHARED = span.c script.c
BUILD = mkdir -p $(OUT) && $(CC) $(CFLAGS) $(WARNINGS) -D_GNU_SOURCE -o $@ $(filter %.c,$^)

.PHONY: all
all: $(OUT)/ss7peer $(OUT)/mfpeer $(OUT)/codecpeer $(OUT)/ttypeer $(OUT)/bareloop $(OUT)/dsptime

$(OUT)/ss7peer: ss7peer.c link.c isup.c $(SHARED) $(wildcard *.h) Makefile
	$(BUILD) -lss7 -lspandsp

$(OUT)/mfpeer: mfpeer.c $(SHARED) $(wildcard *.h) Makefile
	$(BUILD) -lspandsp

$(OUT)/codecpeer: codecpeer.c Makefile
	$(BUILD) -lopencore-amrnb -lopencore-amrwb -lvo-amrwbenc -lspandsp -lsrtp2

$(OUT)/ttypeer: ttypeer.c Makefile
	$(BUILD) -lspandsp

# The baselines of tools/measure.py.
$(OUT)/bareloop: bareloop.c Makefile
	$(BUILD)

$(OUT)/dsptime: dsptime.c Makefile
	$(BUILD) -lspandsp -lm
