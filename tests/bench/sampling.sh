# shellcheck shell=bash disable=SC2154 # run.sh sets $xdpcls and $bench
# The part "sampling" of run.sh: the same policy with no reader, and with readers of several kinds.

# read_on DEVICE [ARGUMENT]...
read_on() {
	"$xdpcls" capture --name "$@" --pcap /dev/null &
	until grep -q poll /proc/$!/wchan; do
		sleep 0.02
	done
}

measure_sampling() {
	local device verdict sides=()
	make_case "everyday/$1" case
	for device in none one four expression; do
		xdpcls_on $device case.nft
		sides+=("$device" xdp "$device" case.frames)
	done
	read_on one
	read_on expression udp port 9
	for verdict in drop accept answer redirect; do
		read_on four --verdict $verdict
	done
	"$bench/timing" "${sides[@]}"
	jobs -p | xargs kill
	wait
}

part_sampling() {
	(($#)) || set -- ten edge flood
	cases_in everyday "$@" | tabulate sampling none_ns one_ns four_ns expression_ns
}
