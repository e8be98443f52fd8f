#!/bin/sh
# Stands in for your program: it reads the file that it is given, and prints its result.
awk '{ v[$1] = $2 }
END { printf "cost = %.12g\n", v["material"] * v["thickness"] + v["price"] * 2 * v["cold"] / (1 + v["thickness"]) }' "$1"
