#!/bin/bash
# The lists that providers publish give exactly the addresses that grep and awk find in them.
# shellcheck source=lib.sh
source "$(dirname "$0")/lib.sh"

# FILE [CONDITION]...: the list has the same addresses as the entries on standard input. Those are
# read as nftables' elements, so no list reader has a part in what is expected.
holds() {
	local list=$data/feeds/$1 condition select=()
	for condition in "${@:2}"; do select+=(--select "$condition"); done
	cat >entries
	[[ -s entries ]] || fail "nothing is expected of $*"
	{
		sed /:/d entries | as_set listed4 ipv4_addr
		sed -n /:/p entries | as_set listed6 ipv6_addr
	} >expected.nft
	{ as_set listed4 ipv4_addr && as_set listed6 ipv6_addr; } </dev/null >empty.nft
	xdpcls convert expected.nft | elements >expected
	xdpcls convert "$list" "${select[@]}" | elements >alone
	xdpcls convert empty.nft --set "listed4=$list" --set "listed6=$list" "${select[@]}" 2>/dev/null |
		elements >filled
	[[ -s expected ]] && cmp expected alone && cmp expected filled
}

as_set() {
	awk -v name="$1" -v type="$2" '
		BEGIN { print "set " name " { type " type "; flags interval; auto-merge" }
		{ print (NR == 1 ? "elements = {" : ",") " " $0 }
		END { print (NR ? "} }" : "}") "\nip" (type ~ /6/ ? 6 : "") " saddr @" name " drop" }'
}

elements() {
	grep -Eo '[0-9a-f]+[.:][-0-9a-f.:/]+' | sort
}

# The prefixes of the objects that match every pattern.
objects_in() {
	tr -d ' \n' <"$data/feeds/$1" | tr '{' '\n' | grep -E "${2:-.}" | grep -E "${3:-.}" |
		grep -Eo '[0-9a-f.:]+/[0-9]+'
}

delegations_to() {
	awk -F '|' -v country="$1" '$2 !~ country { next }
		$3 == "ipv6" { print $4 "/" $5 }
		$3 == "ipv4" {
			split($4, b, ".")
			n = ((b[1] * 256 + b[2]) * 256 + b[3]) * 256 + b[4] + $5 - 1
			printf "%s-%d.%d.%d.%d\n", $4, n / 2 ^ 24, n / 65536 % 256, n / 256 % 256, n % 256
		}' "$data/feeds/delegated-afrinic"
}

ranges_in() {
	tr '\r' '\n' <"$data/feeds/geoip-legacy.csv" | grep -E "$1" | cut -d , -f 1,2 | tr , -
}

story_the_clouds() {
	needs_data feeds
	objects_in aws.json | holds aws.json
	objects_in aws.json '"service":"(S3|EC2)"' '"region":"eu-' | holds aws.json service=S3,EC2 'region=eu-*'
	objects_in gcp.json | holds gcp.json
	objects_in gcp.json '"scope":"us-west1"' | holds gcp.json region=us-west1
}

story_countries() {
	needs_data feeds
	delegations_to '^[A-Z]+$' | holds delegated-afrinic
	delegations_to 'ZA|EG' | holds delegated-afrinic country=za country=Egypt
	ranges_in . | holds geoip-legacy.csv
	ranges_in ',(China|"Korea, Republic of")$' | holds geoip-legacy.csv country=China,KR
}

story_geolite_blocks_find_their_locations_and_each_set_has_its_own_selection() {
	printf '%s\n' network,geoname_id,registered_country_geoname_id 192.0.2.0/24,7,3 198.51.100.0/24,3,3 \
		203.0.113.0/24,,7 >GeoLite2-Country-Blocks-IPv4.csv
	printf '%s\r\n' geoname_id,country_iso_code,country_name 7,NL,Netherlands 3,BE,Belgium \
		>GeoLite2-Country-Locations-en.csv
	printf 'set %s { type ipv4_addr; }\n' dutch belgian >rules.nft
	xdpcls convert rules.nft --set dutch=GeoLite2-Country-Blocks-IPv4.csv --select dutch:country=NL \
		--set belgian=GeoLite2-Country-Blocks-IPv4.csv --select belgian:country=BE >filled.nft
	same "$(grep -Eo 'dutch|belgian|[0-9.]+/24' filled.nft | xargs)" \
		"dutch 192.0.2.0/24 belgian 198.51.100.0/24" "the sets"
}

story_tor() {
	needs_data feeds
	awk '$1 == "ExitAddress" { print $2 }' "$data/feeds/tor-exit-addresses" | holds tor-exit-addresses
}

tell_stories "$@"
