# For ports that build with make: set USER_C_MODULES to the folder above this one.
FADEKEY_DIR := $(USERMOD_DIR)
SRC_USERMOD_C += $(FADEKEY_DIR)/fk_binding.c
SRC_USERMOD_LIB_C += $(filter-out %/fk_binding.c,$(wildcard $(FADEKEY_DIR)/fk_*.c))
