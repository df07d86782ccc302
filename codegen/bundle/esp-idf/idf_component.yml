version: "@VERSION@"
description: "Secret keys from radio fading. Built for @SUMMARY@."
license: MIT
tags: [cryptography, rssi, espnow]
dependencies:
  idf: ">=5.1"
