sample:
  name: fadekey over ESP-NOW
tests:
  sample.fadekey.espnow_key:
    build_only: true
    platform_allow:
      - esp32_devkitc/esp32/procpu
