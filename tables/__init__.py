"""Ready-made tables, and the `fadekey construct` arguments that rebuild each."""

RECIPES = {
    "default": "--length 64 --snr-db 0:30 --kdr 3e-3 --list 8 --margin 9",
    "small": "--length 64 --snr-db 0:30 --kdr 1e-2 --list 2",
    "long": "--length 512 --snr-db 0:30 --kdr 1e-2 --list 8",
}
