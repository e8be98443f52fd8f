#!/bin/sh
# A Dakota analysis driver for the EOQ cost.
awk '{ value[$2] = $1 }
END { printf "%.17g cost\n", value["a"] * (12000 / value["Q"] + 10) + 0.15 * value["Q"] }' "$1" > "$2"
