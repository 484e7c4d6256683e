# shellcheck shell=bash disable=SC2154 # run.sh sets $xdpcls and $top
# How long a fill of a million entries takes over another million, while frames arrive.

# draw_list CASE SEED: a million entries, and the address that both lists have.
draw_list() {
	awk -v kind="$1" -v seed="$2" 'function byte() { return int(rand() * 256) }
	BEGIN {
		srand(seed)
		print "192.0.2.2"
		for (i = 1; i < 1000000; i++) {
			address = 1 + int(rand() * 190) "." byte() "." byte() "."
			print address (kind == "prefixes" ? int(rand() * 16) * 16 "/" 28 + int(rand() * 5) : byte())
		}
	}'
}

measure_fill() {
	local flags=interval
	[[ $1 != live ]] || flags=timeout
	draw_list "$1" 1 >old
	draw_list "$1" 2 >new
	printf '%s\n' "set listed { type ipv4_addr; flags $flags; }" 'ip saddr @listed drop' >policy.nft
	xdpcls_on in0 policy.nft
	milliseconds first_ms "$xdpcls" fill listed old --name in0
	"$top/build/tools/traffic" -n /proc/self/ns/net -o in0-far -i in0 -u stop src=192.0.2.2 >tally &
	milliseconds fill_ms "$xdpcls" fill listed new --name in0
	touch stop
	wait $!
	awk '{ print "sent=" $1, "leaked=" $2 }' tally
	milliseconds load_ms load in0
}

part_fill() {
	(($#)) || set -- prefixes hosts live
	printf '%s\n' "$@" | tabulate fill first_ms fill_ms sent leaked load_ms
}
