#!/bin/bash
# Prints the time and peak memory of suggest, on 100,000 packets and a baseline of as many.
# usage: tests/bench/suggest.sh [KIND[,KIND]...]...     build/tools/floods lists the kinds
set -euo pipefail

xdpcls=${XDPCLS:-build/xdpcls}
scratch=$(mktemp -d)
trap 'rm -r "$scratch"' EXIT
[ $# -gt 0 ] || set -- ntp syn-mimic ntp,dns,syn,quic,ack,ping,botnet,udp

build/tools/floods "$scratch/normal.pcap" none 100000 0 2
for kinds; do
	build/tools/floods "$scratch/attack.pcap" "$kinds"
	/usr/bin/time -o "$scratch/time" -f '%U %S %M' \
		"$xdpcls" suggest "$scratch/attack.pcap" --baseline "$scratch/normal.pcap" >/dev/null
	awk -v kinds="$kinds" '{ printf "%-40s %5.2f s %4d MiB\n", kinds, $1 + $2, $3 / 1024 }' "$scratch/time"
done
