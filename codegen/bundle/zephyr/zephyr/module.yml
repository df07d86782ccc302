name: fadekey
build:
  cmake: zephyr
  kconfig: zephyr/Kconfig
samples:
  - samples
